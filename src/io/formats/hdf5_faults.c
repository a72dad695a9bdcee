#include "io/format.h"

#ifdef ABPG_HAVE_HDF5
#include "io/formats/hdf5_faults.h"

static void DescribeLink(hid_t root, const char *name, const H5L_info_t *link, const char *relation,
                         char obstacle[OBSTACLE_LENGTH]) {
  char value[2 * NAME_LENGTH] = "";
  const char *file = "";
  const char *object = value;
  (void)H5Lget_val(root, name, value, sizeof value - 1, H5P_DEFAULT);
  if (link->type == H5L_TYPE_EXTERNAL)
    (void)H5Lunpack_elink_val(value, sizeof value, NULL, &file, &object);
  (void)snprintf(obstacle, OBSTACLE_LENGTH, "is %s link to %s%s%s, which is missing", relation,
                 file, file[0] ? ":" : "", object);
}

/* The longest part of the path that is a link is where it breaks. */
bool Hdf5FindObstacle(hid_t root, const char *name, char obstacle[OBSTACLE_LENGTH]) {
  char part[NAME_LENGTH];
  H5L_info_t link;
  (void)snprintf(obstacle, OBSTACLE_LENGTH, "is damaged");
  (void)snprintf(part, sizeof part, "%s", name);
  while (H5Lget_info(root, part, &link, H5P_DEFAULT) < 0) {
    if (!strchr(part, '/')) return false;
    *strrchr(part, '/') = 0;
  }
  HANDLE(object) = H5Oopen(root, part, H5P_DEFAULT);
  if (object < 0 && link.type != H5L_TYPE_HARD)
    DescribeLink(root, part, &link, strcmp(part, name) != 0 ? "behind a" : "a", obstacle);
  return object < 0;
}
#endif
