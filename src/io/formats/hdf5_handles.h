/* HDF5 identifiers that close themselves, and a silence on HDF5's own error printing. */
#pragma once

#include <hdf5.h>
#include <stdbool.h>
#include <string.h>
#include <strings.h>

static inline void HandleClose(const hid_t *id) {
  if (*id > 0) (void)H5Idec_ref(*id);
}

#define HANDLE(name) __attribute__((cleanup(HandleClose))) hid_t name

typedef struct {
  H5E_auto2_t print;
  void *context;
} Silence;

static inline Silence SilenceBegin(void) {
  Silence silence = {NULL, NULL};
  (void)H5Eget_auto2(H5E_DEFAULT, &silence.print, &silence.context);
  (void)H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
  return silence;
}

static inline void SilenceEnd(const Silence *silence) {
  (void)H5Eset_auto2(H5E_DEFAULT, silence->print, silence->context);
}

#define SILENCE __attribute__((cleanup(SilenceEnd), unused)) const Silence silence_ = SilenceBegin()

static inline hid_t CompoundOf(hid_t member, size_t count, const char *const names[]) {
  const hid_t type = H5Tcreate(H5T_COMPOUND, count * H5Tget_size(member));
  for (size_t k = 0; k < count; k++)
    (void)H5Tinsert(type, names[k], k * H5Tget_size(member), member);
  return type;
}

/* Parallel file systems often lack locks. */
static inline hid_t AccessWithoutLocks(void) {
  const hid_t access = H5Pcreate(H5P_FILE_ACCESS);
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && !H5_VERSION_GE(1, 11, 0))
  (void)H5Pset_file_locking(access, 0, 1);
#endif
  return access;
}

static inline bool HasAttribute(hid_t object, const char *name) {
  return H5Aexists(object, name) > 0;
}

static inline bool AttributeStartsWith(hid_t object, const char *name, const char *start) {
  HANDLE(attribute) = H5Aopen(object, name, H5P_DEFAULT);
  HANDLE(type) = H5Aget_type(attribute);
  HANDLE(space) = H5Aget_space(attribute);
  char fixed[64] = "";
  char *variable = NULL;
  if (H5Tget_class(type) != H5T_STRING || H5Sget_simple_extent_npoints(space) != 1 ||
      H5Tget_size(type) >= sizeof fixed)
    return false;
  (void)H5Aread(attribute, type, H5Tis_variable_str(type) > 0 ? (void *)&variable : fixed);
  const bool starts = !strncasecmp(variable ? variable : fixed, start, strlen(start));
  (void)H5free_memory(variable);
  return starts;
}
