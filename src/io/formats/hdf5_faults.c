#include "io/format.h"

#ifdef ABPG_HAVE_HDF5
#include "io/formats/hdf5_faults.h"

typedef struct {
  bool filter, version;
  char name[64]; /* of the filter, or empty */
} Lack;

/* HDF5's codes do not tell these causes from damage; only its sentences do. */
static herr_t NoteError(unsigned depth, const H5E_error2_t *error, void *context) {
  Lack *lack = context;
  const char *text = error->desc ? error->desc : "";
  const char *quote = strchr(text, '\'');
  if (strstr(text, "filter") && strstr(text, "not registered")) {
    lack->filter = true;
    if (quote)
      (void)snprintf(lack->name, sizeof lack->name, "%.*s", (int)strcspn(quote + 1, "';"),
                     quote + 1);
  }
  lack->version |= strstr(text, "bad version number for") || strstr(text, "bad superblock version");
  return 0;
}

/* The dataset's own list also has the filter's number, by which its plugin is known. */
static void NameFilter(hid_t dataset, Lack *lack) {
  static const struct {
    H5Z_filter_t number;
    const char *name;
  } known[] = {{4, "szip"},    {307, "bzip2"},        {32000, "LZF"}, {32001, "Blosc"},
               {32004, "LZ4"}, {32008, "bitshuffle"}, {32013, "ZFP"}, {32015, "Zstandard"}};
  HANDLE(creation) = H5Dget_create_plist(dataset);
  for (int k = 0; k < H5Pget_nfilters(creation); k++) {
    char stored[40] = "";
    const char *name = stored;
    const H5Z_filter_t number = H5Pget_filter2(creation, (unsigned)k, NULL, &(size_t){0}, NULL,
                                               sizeof stored - 1, stored, NULL);
    if (H5Zfilter_avail(number) > 0) continue;
    for (int j = 0; j < COUNT(known); j++) name = known[j].number == number ? known[j].name : name;
    lack->filter = true;
    (void)snprintf(lack->name, sizeof lack->name, "%s%snumber %d", name, *name ? ", " : "", number);
  }
}

const char *Hdf5Explain(hid_t dataset, const char *otherwise, char obstacle[OBSTACLE_LENGTH]) {
  Lack lack = {0};
  (void)H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, NoteError, &lack);
  if (dataset >= 0) NameFilter(dataset, &lack);
  if (lack.filter) {
    (void)snprintf(obstacle, OBSTACLE_LENGTH,
                   "is compressed by a filter%s%s%s that this HDF5 lacks; name the folder of its "
                   "plugin in HDF5_PLUGIN_PATH, or save the array with gzip",
                   *lack.name ? " (" : "", lack.name, *lack.name ? ")" : "");
  } else if (lack.version) {
    (void)snprintf(
        obstacle, OBSTACLE_LENGTH,
        "uses a feature of a later HDF5, such as 2.0, than this abpg's %d.%d; save it for "
        "earlier versions, or build abpg with the later one",
        H5_VERS_MAJOR, H5_VERS_MINOR);
  } else {
    (void)snprintf(obstacle, OBSTACLE_LENGTH, "%s", otherwise);
  }
  return obstacle;
}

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
  if (*Hdf5Explain(-1, "", obstacle)) return true;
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
