#include "io/formats/tiff_axes.h"

#include <ctype.h>
#include <jansson.h>

static void Append(Axes *axes, char kind, int64_t length) {
  if (length <= 1) return;
  axes->planes *= (double)length;
  if (axes->count == MOST_AXES) return;
  axes->kinds[axes->count] = kind;
  axes->lengths[axes->count++] = length;
}

/* What follows the word `key`, its = and any quote; empty if there is no such word. */
static const char *ValueOf(const char *text, const char *key) {
  for (const char *at = strstr(text, key); at; at = strstr(at + 1, key)) {
    const char *after = at + strlen(key);
    if (at > text && isspace((unsigned char)at[-1]) && *after == '=')
      return after + 1 + (after[1] == '"' || after[1] == '\'');
  }
  return "";
}

static int64_t CountOf(const char *text, const char *key) {
  return strtoll(ValueOf(text, key), NULL, 10);
}

/* `keys` name the lengths of C, Z and T, and `order` has those letters, the fastest first. */
static void AppendInOrder(Axes *axes, const char *text, const char *order,
                          const char *const keys[]) {
  static const char kinds[] = "CZT";
  if (strspn(order, "CZTczt") < 3) order = kinds;
  for (int k = 0; k < 3; k++) {
    const char *kind = strchr(kinds, toupper((unsigned char)order[k]));
    Append(axes, *kind, CountOf(text, keys[kind - kinds]));
  }
}

/* Lines such as channels=2. */
static void ParseImageJ(const char *text, Axes *axes) {
  axes->statedBy = BY_IMAGEJ;
  AppendInOrder(axes, text, ValueOf(text, "order"),
                (const char *[]){"channels", "slices", "frames"});
  if (!axes->count) Append(axes, 'Z', CountOf(text, "images"));
}

/* The attributes of the first element Pixels. Its SizeC counts a pixel's samples too. */
static void ParseOme(const char *text, int samples, Axes *axes) {
  Axes stated = {.planes = 1};
  const char *order = ValueOf(text, "DimensionOrder");
  axes->statedBy = BY_OME;
  AppendInOrder(&stated, text, order + strspn(order, "XY"),
                (const char *[]){"SizeC", "SizeZ", "SizeT"});
  for (int k = 0; k < stated.count; k++)
    Append(axes, stated.kinds[k], stated.lengths[k] / (stated.kinds[k] == 'C' ? samples : 1));
}

/* JSON such as {"shape": [4, 2, 9, 8], "axes": "ZCYX"}. The last axes are a plane's own. */
static void ParseShaped(const char *text, double pixels, int samples, Axes *axes) {
  json_t *root = json_loads(text, JSON_DISABLE_EOF_CHECK, NULL);
  const json_t *shape = json_object_get(root, "shape");
  const char *names = json_string_value(json_object_get(root, "axes"));
  const bool named = names && strlen(names) == json_array_size(shape);
  Axes stated = {.statedBy = BY_TIFFFILE, .planes = 1};
  double within = 1;
  for (size_t k = json_array_size(shape); k-- > 0;) {
    const int64_t length = json_integer_value(json_array_get(shape, k));
    const char kind = (char)(named ? toupper((unsigned char)names[k]) : 'Q');
    if (within < pixels * samples) {
      within *= (double)length;
      stated.channelsInPlanes |= kind == 'C' && length > 1 && length != samples;
    } else {
      Append(&stated, kind, length);
    }
  }
  /* A program that crops an image may keep its description. */
  if (within == pixels * samples) *axes = stated;
  json_decref(root);
}

enum { TAG_LENGTH = 1024 };

/* Copies the next opening tag of this name, with any namespace, and returns its end; or NULL. */
static const char *NextTag(const char *at, const char *end, const char *name,
                           char tag[TAG_LENGTH]) {
  for (; (at = memchr(at, '<', (size_t)(end - at))); at++) {
    const size_t length = strcspn(at, " \t\r\n/>");
    if (length <= strlen(name)) continue;
    const char *own = at + length - strlen(name);
    if (!strchr("<:", own[-1]) || strncmp(own, name, strlen(name)) != 0) continue;
    const size_t whole = PetscMin(strcspn(at, ">"), (size_t)(end - at));
    (void)snprintf(tag, TAG_LENGTH, "%.*s", (int)whole, at);
    return at + whole;
  }
  return NULL;
}

static bool StartsWithValue(const char *text, const char *value) {
  const size_t length = strcspn(value, "\"'");
  return length && !strncmp(text, value, length) && strchr("\"'<", text[length]);
}

/* A set of files shares one description. An element UUID then names the file of each plane. */
static bool IsInThisFile(const char *at, const char *end, const char *uuid, const char *file) {
  char tag[TAG_LENGTH];
  const char *next = NextTag(at, end, "TiffData", tag);
  const char *content = NextTag(at, next ? next : end, "UUID", tag);
  if (!content || !*content) return true;
  return *uuid ? StartsWithValue(content + 1, uuid)
               : StartsWithValue(file, ValueOf(tag, "FileName"));
}

static double FirstPlane(const char *tag, const Axes *axes) {
  double plane = 0;
  for (int k = axes->count - 1; k >= 0; k--) {
    char key[] = "First?";
    key[strlen(key) - 1] = axes->kinds[k];
    plane = plane * (double)axes->lengths[k] + (double)CountOf(tag, key);
  }
  return plane;
}

void AxesMapDirectories(const char *description, const Axes *axes, const char *file, int64_t count,
                        int64_t *planes) {
  char root[TAG_LENGTH] = "";
  char tag[TAG_LENGTH];
  const char *end = description + strlen(description);
  for (int64_t k = 0; k < count; k++) planes[k] = -1;
  (void)NextTag(description, end, "OME", root);
  const char *at = NextTag(description, end, "Pixels", tag);
  const char *second = at ? NextTag(at, end, "Pixels", tag) : NULL;
  if (second) end = second;
  while (at && (at = NextTag(at, end, "TiffData", tag))) {
    const int64_t directory = CountOf(tag, "IFD");
    const int64_t stated = PetscMax(CountOf(tag, "PlaneCount"), CountOf(tag, "NumPlanes"));
    const int64_t length = stated ? stated : *ValueOf(tag, "IFD") ? 1 : count;
    const double first = FirstPlane(tag, axes);
    if (directory < 0 || first < 0 || !IsInThisFile(at, end, ValueOf(root, "UUID"), file)) continue;
    for (int64_t k = 0;
         k < PetscMin(length, count - directory) && first + (double)k < fmin(axes->planes, 0x1p53);
         k++)
      planes[directory + k] = (int64_t)first + k;
  }
}

Axes AxesParse(const char *description, double pixels, int samples) {
  Axes axes = {.planes = 1};
  if (!description) return axes;
  const char *ome = strstr(description, "OME") ? strstr(description, "Pixels ") : NULL;
  if (!strncmp(description, "ImageJ=", 7) || !strncmp(description, "SCIFIO=", 7)) {
    ParseImageJ(description, &axes);
  } else if (description[0] == '{') {
    ParseShaped(description, pixels, samples, &axes);
  } else if (ome) {
    ParseOme(ome, samples, &axes);
  }
  return axes;
}

static double LengthOf(const char *description, const char *key) {
  const double length = strtod(ValueOf(description, key), NULL);
  return length > 0 && isfinite(length) ? length : 0;
}

/* Each of OME's axes has a unit of its own, and by default the micrometre. 0 for an unknown one. */
static double Micrometres(const char *description, char axis) {
  static const struct {
    const char *name;
    double size;
  } units[] = {{"nm", 1e-3},   {"um", 1},   {"\xc2\xb5m", 1}, {"\xce\xbcm", 1},
               {"&#181;m", 1}, {"mm", 1e3}, {"cm", 1e4},      {"m", 1e6}};
  char key[32];
  (void)snprintf(key, sizeof key, "PhysicalSize%cUnit", axis);
  const char *unit = ValueOf(description, key);
  double size = *unit ? 0 : 1;
  for (int k = 0; k < COUNT(units); k++)
    size = StartsWithValue(unit, units[k].name) ? units[k].size : size;
  (void)snprintf(key, sizeof key, "PhysicalSize%c", axis);
  return size * LengthOf(description, key);
}

VoxelSize AxesVoxelSize(const char *description) {
  const Axes axes = AxesParse(description, 1, 1);
  VoxelSize size = {0};
  if (axes.statedBy == BY_IMAGEJ) {
    const char *unit = ValueOf(description, "unit");
    size.lengths[2] = LengthOf(description, "spacing");
    (void)snprintf(size.unit, sizeof size.unit, "%.*s", (int)strcspn(unit, "\r\n"), unit);
  } else if (axes.statedBy == BY_OME && Micrometres(description, 'X') > 0) {
    for (int k = 0; k < 3; k++) size.lengths[k] = Micrometres(description, "XYZ"[k]);
    (void)snprintf(size.unit, sizeof size.unit, "um");
  }
  return size;
}
