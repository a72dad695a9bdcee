#include "base/cgroup.h"

#include <limits.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The two versions of control groups can be mounted side by side. */
typedef struct {
  const char *type;       /* of the file system */
  const char *controller; /* as /proc/self/cgroup and the mount's options name it */
  const char *limit;      /* the file in each group's folder */
} Version;

static const Version first = {"cgroup", "memory", "memory.limit_in_bytes"};
static const Version second = {"cgroup2", "", "memory.max"};

static FILE *Open(const char *folder, const char *name) {
  char path[3 * PATH_MAX];
  (void)snprintf(path, sizeof path, "%s/%s", folder, name);
  return fopen(path, "re");
}

static bool Lists(char *list, const char *name) {
  while (list) {
    if (!strcmp(strsep(&list, ","), name)) return true;
  }
  return false;
}

/* A line has the form 4:memory:/slurm/job_7. */
static bool FindGroup(const char *proc, const Version *version, char group[PATH_MAX]) {
  char line[PATH_MAX];
  bool found = false;
  FILE *file = Open(proc, "cgroup");
  while (file && !found && fgets(line, sizeof line, file)) {
    char *rest = line;
    (void)strsep(&rest, ":");
    char *controllers = strsep(&rest, ":");
    found = rest && Lists(controllers, version->controller);
    if (found) (void)snprintf(group, PATH_MAX, "%s", strsep(&rest, "\n"));
  }
  if (file) (void)fclose(file);
  return found;
}

/* The word "max" stands for no limit. */
static double LimitOf(const char *folder, const Version *version) {
  char text[64] = "";
  FILE *file = Open(folder, version->limit);
  if (!file) return INFINITY;
  const double limit = fgets(text, sizeof text, file) ? strtod(text, NULL) : 0;
  (void)fclose(file);
  return limit > 0 ? limit : INFINITY;
}

/* A container mounts only the tree below its own group, `root`. */
static double LimitAlong(const char *group, const char *root, const char *mount,
                         const Version *version) {
  char folder[2 * PATH_MAX];
  const size_t hidden = strcmp(root, "/") ? strlen(root) : 0;
  if (strncmp(group, root, hidden) != 0 || (group[hidden] && group[hidden] != '/')) return INFINITY;
  (void)snprintf(folder, sizeof folder, "%s%s", mount, group + hidden);
  double limit = LimitOf(folder, version);
  for (char *slash; (slash = strrchr(folder + strlen(mount), '/'));) {
    *slash = 0;
    limit = fmin(limit, LimitOf(folder, version));
  }
  return limit;
}

/* A mount's line has the form "40 36 0:36 ROOT MOUNT flags... - TYPE source OPTIONS". */
static double LeastLimit(const char *proc, const Version *version) {
  char group[PATH_MAX];
  char line[PATH_MAX];
  double limit = INFINITY;
  FILE *file = FindGroup(proc, version, group) ? Open(proc, "mountinfo") : NULL;
  while (file && fgets(line, sizeof line, file)) {
    char root[PATH_MAX];
    char mount[PATH_MAX];
    char type[PATH_MAX];
    char options[PATH_MAX];
    const char *tail = strstr(line, " - ");
    if (!tail || sscanf(line, "%*s %*s %*s %s %s", root, mount) != 2 ||
        sscanf(tail, " - %s %*s %s", type, options) != 2)
      continue;
    if (!strcmp(type, version->type) && (version == &second || Lists(options, version->controller)))
      limit = fmin(limit, LimitAlong(group, root, mount, version));
  }
  if (file) (void)fclose(file);
  return limit;
}

double CgroupMemoryLimit(const char *proc) {
  return fmin(LeastLimit(proc, &first), LeastLimit(proc, &second));
}
