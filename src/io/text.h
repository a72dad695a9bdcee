/* Lines and words from text as people save it: with a byte-order mark, in UTF-16, with any line
 * end. Nothing here is collective. */
#pragma once

#include "io/decimal.h"
#include "io/stream.h"

enum { TEXT_BUFFER = 1 << 15 };

/* The start of a line. The offset holds only for a file of bytes that is not compressed. */
typedef struct {
  int64_t offset, lines; /* before it */
} TextMark;

typedef struct {
  Stream stream;
  Pool pool;
  enum { BYTES, UTF16_LITTLE, UTF16_BIG } encoding;
  char buffer[2 * TEXT_BUFFER]; /* UTF-8 may be longer than the UTF-16 that was read */
  uint32_t surrogate;           /* the first half of a pair, or 0 */
  size_t at, filled;
  bool afterReturn;
  char *line; /* without its end; NULL after the last */
  size_t length, capacity;
  int64_t end;    /* no line that starts from this byte on is read, but to join it */
  int64_t number; /* of that line, from 1 */
  bool ended;     /* that line had a line end */
} Text;

#define TEXT(name) __attribute__((cleanup(TextClose))) Text name = {0}

#define RequireLine(text, condition, format, ...) \
  RequireHere(condition, "%s: line %" PRId64 ": " format, (text)->stream.path, \
              (text)->number __VA_OPT__(, ) __VA_ARGS__)

/* Leaves the text's beginning, decoded, in `buffer`. */
PetscErrorCode TextOpen(const char *path, Text *text);

/* The lines from the mark on that start before `end`. */
PetscErrorCode TextOpenPart(const char *path, TextMark from, int64_t end, Text *text);

/* That of the next line. */
PetscErrorCode TextGetMark(Text *text, TextMark *mark);

/* The first byte from `offset` on that follows a line feed, or the file's size. */
PetscErrorCode TextFindLine(const char *path, int64_t offset, int64_t *start);
void TextClose(Text *text);
PetscErrorCode TextNextLine(Text *text);

/* Appends a blank and the next line to the present one. */
PetscErrorCode TextJoinLine(Text *text);

/* Returns the number of bytes, at most 4. */
size_t EncodeUtf8(uint32_t code, char *to);

/* Text that is not UTF-8 is taken for Windows-1252, as Western spreadsheets save it. */
PetscErrorCode CopyAsUtf8(Pool *pool, const char *from, const char **copy);

static inline char *SkipBlanks(const char *at) {
  while (*at == ' ' || *at == '\t') at++;
  return (char *)at;
}

/* Ends the next word of a line with a 0 and moves the cursor past it. NULL if there is none. */
char *NextWord(char **cursor);
