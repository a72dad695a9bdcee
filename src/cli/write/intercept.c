/* The intercept of a fit, for `abpg apply`. Scripts read the file of x as A's coefficients alone,
 * so it is noted beside the content, in an extended attribute. */
#include "cli/job.h"

#include <dirent.h>
#include <jansson.h>
#include <sys/stat.h>
#include <sys/xattr.h>

/* It holds the intercept and x's 1-norm, since another program may write over the file. */
static const char attribute[] = "user.abpg.intercept";

PetscErrorCode InterceptNote(const Job *job) {
  char text[64];
  double norm = 0;
  PetscCall(VecNorm(job->x, NORM_1, &norm));
  (void)snprintf(text, sizeof text, "%.17g %.17g", job->result.intercept, norm);
  if (IsRoot() && isfinite(job->result.intercept))
    (void)setxattr(job->output, attribute, text, strlen(text), 0);
  return PETSC_SUCCESS;
}

static double InterceptOfNote(const char *path, double norm) {
  char text[64] = "";
  char *end = NULL;
  if (getxattr(path, attribute, text, sizeof text - 1) <= 0) return NAN;
  const double value = strtod(text, &end);
  return fabs(strtod(end, NULL) - norm) <= 1e-6 * norm ? value : NAN;
}

static const char *BaseName(const char *path) {
  const char *slash = strrchr(path, '/');
  return slash ? slash + 1 : path;
}

/* With an `output`, only if the report is of a run that wrote a file of that name. */
static double InterceptOfReport(const char *path, const char *output, double *imaginary) {
  json_t *report = json_load_file(path, 0, NULL);
  *imaginary = json_number_value(json_object_get(report, "imaginary_intercept"));
  const json_t *field = json_object_get(report, "intercept");
  const char *written = json_string_value(json_object_get(json_object_get(report, "options"), "o"));
  const bool applies = !output || (written && !strcmp(BaseName(written), BaseName(output)));
  const double value = !applies                ? NAN
                       : json_is_null(field)   ? 0
                       : json_is_number(field) ? json_number_value(field)
                                               : NAN;
  json_decref(report);
  return value;
}

/* A copy loses the attribute, and some file systems have none. A run's report is never older than
 * its x. */
static double InterceptOfNeighbours(const char *path) {
  enum { MOST_REPORTS = 100, LARGEST = 1 << 24 };
  const int length = (int)(BaseName(path) - path);
  char name[TEXT_LENGTH];
  struct stat x;
  struct stat report;
  double value = NAN;
  int tried = 0;
  (void)snprintf(name, sizeof name, "%.*s.", length, path);
  DIR *folder = stat(path, &x) ? NULL : opendir(name);
  for (const struct dirent *entry;
       folder && isnan(value) && tried < MOST_REPORTS && (entry = readdir(folder));) {
    const char *dot = strrchr(entry->d_name, '.');
    (void)snprintf(name, sizeof name, "%.*s%s", length, path, entry->d_name);
    if (!dot || strcasecmp(dot, ".json") != 0 || stat(name, &report) || !S_ISREG(report.st_mode) ||
        report.st_size > LARGEST || report.st_mtim.tv_sec < x.st_mtim.tv_sec ||
        (report.st_mtim.tv_sec == x.st_mtim.tv_sec && report.st_mtim.tv_nsec < x.st_mtim.tv_nsec))
      continue;
    value = InterceptOfReport(name, path, &(double){0});
    tried++;
  }
  if (folder) (void)closedir(folder);
  return value;
}

PetscErrorCode InterceptOfOption(double intercept[2]) {
  const char *text = NULL;
  PetscCall(OptionText("-intercept", &text));
  if (!text) return PETSC_SUCCESS;
  if (IsRoot())
    *intercept = IsNumber(text) ? strtod(text, NULL) : InterceptOfReport(text, NULL, &intercept[1]);
  PetscCallMPI(MPI_Bcast(intercept, 2, MPI_DOUBLE, 0, WORLD));
  Demand(isfinite(*intercept),
         "-intercept: '%s' is neither a finite number nor a report with an intercept", text);
  return PETSC_SUCCESS;
}

/* One that is only noted is not added, since a script may add it itself. */
PetscErrorCode InterceptOfVector(Job *job, double *intercept) {
  const char *path = NULL;
  double listed = NAN;
  double noted = NAN;
  double norm = 0;
  PetscCall(AbpgFileGetIntercept(job->vectorFile, &listed));
  Demand(!isinf(listed), "-x has NaN or Inf");
  *intercept = isnan(listed) ? 0 : listed;
  PetscCall(OptionText("-x", &path));
  PetscCall(VecNorm(job->x, NORM_1, &norm));
  if (IsRoot()) noted = InterceptOfNote(path, norm);
  if (IsRoot() && isnan(noted)) noted = InterceptOfNeighbours(path);
  PetscCallMPI(MPI_Bcast(&noted, 1, MPI_DOUBLE, 0, WORLD));
  if (!isnan(listed) || !isfinite(noted) || noted == 0) return PETSC_SUCCESS;
  if (IsComplex(job->data.b)) {
    JobWarn(job,
            "%s is of a fit with an intercept, which is not added; give its report as -intercept",
            path);
  } else {
    JobWarn(job,
            "%s is of a fit with an intercept, which is not added; give -intercept %.17g, or "
            "-intercept 0 to leave it out",
            path, noted);
  }
  return PETSC_SUCCESS;
}
