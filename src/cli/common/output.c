/* Printing, and small text files. */
#include "cli/cli.h"

#include <stdarg.h>
#include <sys/stat.h>

bool IsRoot(void) {
  int rank = 0;
  (void)MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  return rank == 0;
}

void Say(const char *format, ...) {
  if (!IsRoot()) return;
  va_list arguments;
  va_start(arguments, format);
  (void)vprintf(format, arguments);
  va_end(arguments);
  (void)fflush(stdout);
}

void MakePrintable(char *text) {
  for (; *text; text++) {
    if ((unsigned char)*text < ' ') *text = '?';
  }
}

void SayLabels(const char *const words[2]) {
  char text[TEXT_LENGTH];
  if (!words[0]) return;
  (void)snprintf(text, sizeof text, "'%.200s' is 0 and '%.200s' is 1", words[0], words[1]);
  MakePrintable(text);
  Say("labels     %s\n", text);
}

void SayLevels(const AbpgSamples *samples) {
  if (samples->type == ABPG_UINT16)
    Say("levels     0 is %.9g, and 65535 is %.9g\n", samples->low, samples->high);
}

void RaiseUsage(const char *format, ...) {
  char message[1500];
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(message, sizeof message, format, arguments);
  va_end(arguments);
  (void)PetscError(WORLD, __LINE__, "abpg", __FILE__, PETSC_ERR_USER_INPUT, PETSC_ERROR_INITIAL,
                   "%s", message);
}

/* A failure shows when the first file in the folder is tried. */
PetscErrorCode MakeFolder(const char *path) {
  char part[TEXT_LENGTH];
  for (size_t end = 1; IsRoot() && end <= strlen(path); end++) {
    if (path[end] != '/' && path[end]) continue;
    (void)snprintf(part, sizeof part, "%.*s", (int)end, path);
    (void)mkdir(part, 0777);
  }
  (void)snprintf(part, sizeof part, "%s/abpg", path);
  return AbpgCheckWritable(WORLD, part, PETSC_FALSE);
}

void SheetPrint(Sheet *sheet, const char *format, ...) {
  if (!sheet->file) sheet->file = open_memstream(&sheet->text, &sheet->length);
  if (!sheet->file) return;
  va_list arguments;
  va_start(arguments, format);
  (void)vfprintf(sheet->file, format, arguments);
  va_end(arguments);
}

/* A spreadsheet runs a cell that starts with one of = + - @, even in quotes. A name that is
 * a number gets the same mark, so that it is not read back as data. */
void SheetPrintCell(Sheet *sheet, const char *text) {
  const char first = text[strspn(text, " \t\r\n")];
  char *end = NULL;
  (void)strtod(text, &end);
  const bool guarded = (first && strchr("=+-@", first)) || !*end;
  const bool quoted = text[strcspn(text, ",;\"\t\r\n #%")];
  SheetPrint(sheet, "%s%s", quoted ? "\"" : "", guarded ? "'" : "");
  for (; *text; text++) SheetPrint(sheet, *text == '"' ? "\"\"" : "%c", *text);
  if (quoted) SheetPrint(sheet, "\"");
}

bool IsCsvName(const char *path) {
  const char *dot = strrchr(path, '.');
  return dot && !strcasecmp(dot, ".csv");
}

PetscErrorCode SheetSave(Sheet *sheet, const char *path) {
  PetscCheck(sheet->file && !fflush(sheet->file), PETSC_COMM_SELF, PETSC_ERR_MEM, "out of memory");
  return AbpgSaveText(WORLD, sheet->text, path);
}

void SheetFree(Sheet *sheet) {
  if (sheet->file) (void)fclose(sheet->file);
  free(sheet->text);
}
