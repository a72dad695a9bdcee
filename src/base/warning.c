#include "base/warning.h"

#include <stdarg.h>

void Warn(Warnings *warnings, const char *format, ...) {
  if (warnings->count == MOST_WARNINGS) return;
  char *text = warnings->texts[warnings->count];
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(text, WARNING_LENGTH, format, arguments);
  va_end(arguments);
  for (PetscInt k = 0; k < warnings->count; k++) {
    if (!strcmp(warnings->list[k], text)) return;
  }
  warnings->list[warnings->count++] = text;
}
