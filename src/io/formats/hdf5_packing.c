#include "base/fault.h"

#ifdef ABPG_HAVE_HDF5
#include "io/formats/hdf5_packing.h"

#include <float.h>

/* What netCDF puts where nothing was written, in a float or a double. */
static const double defaultFill = 0x1.ep122;

/* Returns their number; 0 without the attribute, and -1 if it does not hold up to `most` numbers.
 */
static int ReadReals(hid_t dataset, const char *name, int most, double *values) {
  if (!HasAttribute(dataset, name)) return 0;
  HANDLE(attribute) = H5Aopen(dataset, name, H5P_DEFAULT);
  HANDLE(space) = H5Aget_space(attribute);
  const hssize_t count = H5Sget_simple_extent_npoints(space);
  return count >= 1 && count <= most && H5Aread(attribute, H5T_NATIVE_DOUBLE, values) >= 0
             ? (int)count
             : -1;
}

bool PackingRead(hid_t dataset, Packing *packing) {
  HANDLE(type) = H5Dget_type(dataset);
  const bool real = H5Tget_class(type) == H5T_FLOAT;
  *packing = (Packing){.scale = 1};
  const bool sound = ReadReals(dataset, "scale_factor", 1, &packing->scale) >= 0 &&
                     ReadReals(dataset, "add_offset", 1, &packing->offset) >= 0;
  int fills = ReadReals(dataset, "_FillValue", 1, packing->fill);
  if (!fills && real && HasAttribute(dataset, "DIMENSION_LIST"))
    packing->fill[fills++] = defaultFill;
  /* Some files give a missing value as text, which no number equals. */
  fills = PetscMax(fills, 0);
  const int more = ReadReals(dataset, "missing_value", MOST_FILLS - fills, packing->fill + fills);
  packing->fills = fills + PetscMax(more, 0);
  /* A double such as 1e20 may mark the float that is nearest to it. */
  for (int k = 0; real && H5Tget_size(type) == sizeof(float) && k < packing->fills; k++) {
    if (fabs(packing->fill[k]) <= FLT_MAX) packing->fill[k] = (float)packing->fill[k];
  }
  if (!real && AttributeStartsWith(dataset, "_Unsigned", "true"))
    packing->wrap = ldexp(1, 8 * (int)H5Tget_size(type));
  packing->scaled = packing->scale != 1 || packing->offset != 0 || packing->wrap != 0;
  return sound && isfinite(packing->scale) && isfinite(packing->offset);
}

bool PackingUndo(const Packing *packing, int64_t count, double *values) {
  bool missing = false;
  for (int f = 0; f < packing->fills; f++) {
    for (int64_t k = 0; k < count; k++) {
      if (values[k] != packing->fill[f]) continue;
      values[k] = NAN;
      missing = true;
    }
  }
  for (int64_t k = 0; packing->scaled && k < count; k++)
    values[k] =
        (values[k] + (values[k] < 0 ? packing->wrap : 0)) * packing->scale + packing->offset;
  return missing;
}
#endif
