/* The warnings of a run: each is printed once, and kept for the report. */
#include "cli/job.h"

#include <stdarg.h>

void JobWarn(Job *job, const char *format, ...) {
  JobWarnings *warnings = &job->warnings;
  if (warnings->count == COUNT(warnings->texts)) return;
  char *text = warnings->texts[warnings->count];
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(text, sizeof warnings->texts[0], format, arguments);
  va_end(arguments);
  MakePrintable(text);
  for (int k = 0; k < warnings->count; k++) {
    if (!strcmp(warnings->texts[k], text)) return;
  }
  warnings->count++;
  if (!IsRoot()) return;
  ProgressErase(&job->progress);
  (void)fprintf(stderr, "warning: %s\n", text);
}

void JobPassWarningsOn(Job *job, const AbpgStatus *status) {
  for (PetscInt k = 0; k < status->warningCount; k++) JobWarn(job, "%s", status->warnings[k]);
}
