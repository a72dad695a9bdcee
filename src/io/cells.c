#include "io/cells.h"

#include <ctype.h>
#include <strings.h>

static bool StartsWithAny(const char *text, const char *const words[]) {
  for (; *words; words++) {
    if (!strncasecmp(text, *words, strlen(*words)) && !isalnum((unsigned char)text[strlen(*words)]))
      return true;
  }
  return false;
}

bool IsMissingValue(const char *text) {
  static const char *const words[] = {"#N/A",  "#DIV/0", "#VALUE", "#REF",     "#NUM",
                                      "#NAME", "#NULL",  "NA",     "N/A",      "null",
                                      "None",  "nan",    "inf",    "infinity", NULL};
  return StartsWithAny(text, words);
}

bool IsEmptyRow(const char *line) {
  const char *start = line + strspn(line, " \t,;|\"");
  return !*start || (strchr("#%", *start) && start == SkipBlanks(line) && !IsMissingValue(start));
}

char *NextCell(char **cursor, char delimiter) {
  const char *blanks = delimiter == '\t' ? " " : " \t";
  const char stops[] = {delimiter, (char)(delimiter == ' ' ? '\t' : 0), 0};
  char *cell = *cursor + strspn(*cursor, blanks);
  char *closing = *cell == '"' ? strchr(cell + 1, '"') : NULL;
  char *end = closing ? closing : cell;
  end += strcspn(end, stops);
  *cursor = *end && (delimiter != ' ' || *SkipBlanks(end)) ? end + 1 : NULL;
  while (end > cell && strchr(blanks, end[-1])) end--;
  if (closing && end == closing + 1) {
    cell = SkipBlanks(cell + 1);
    for (end = closing; end > cell && end[-1] == ' ';) end--;
  }
  *end = 0;
  return cell;
}
