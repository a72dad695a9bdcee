#include "io/text.h"

#include <iconv.h>

static const size_t longestLine = (size_t)1 << 30U;

size_t EncodeUtf8(uint32_t code, char *to) {
  const unsigned more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
  to[0] = (char)(more ? (0xff80U >> more) | code >> (6 * more) : code);
  for (unsigned k = 1; k <= more; k++) to[k] = (char)(0x80U | (code >> (6 * (more - k)) & 0x3fU));
  return more + 1;
}

/* A surrogate pair may span two buffers. */
static void DecodeUtf16(Text *text) {
  unsigned char bytes[TEXT_BUFFER];
  const size_t low = text->encoding == UTF16_BIG;
  const size_t count = text->filled;
  memcpy(bytes, text->buffer, count);
  text->filled = 0;
  for (size_t k = 0; k + 1 < count; k += 2) {
    uint32_t code = (uint32_t)bytes[k + 1 - low] << 8U | bytes[k + low];
    const uint32_t high = text->surrogate;
    text->surrogate = code >> 10U == 0x36 ? code : 0;
    if (code >> 10U == 0x37)
      code = high ? 0x10000 + ((high & 0x3ffU) << 10U | (code & 0x3ffU)) : '?';
    if (!text->surrogate) text->filled += EncodeUtf8(code, text->buffer + text->filled);
  }
  if (count % 2) text->buffer[text->filled++] = '?';
}

static PetscErrorCode Refill(Text *text) {
  text->at = 0;
  PetscCall(StreamRead(&text->stream, text->buffer, TEXT_BUFFER, &text->filled));
  if (text->encoding != BYTES) DecodeUtf16(text);
  text->buffer[text->filled] = 0;
  return PETSC_SUCCESS;
}

PetscErrorCode TextOpen(const char *path, Text *text) {
  PetscCall(StreamOpen(path, &text->stream));
  PetscCall(Refill(text));
  const char *start = text->buffer;
  const bool long4 = text->filled >= 4;
  const bool littleMark = !memcmp(start, "\xff\xfe", 2);
  const bool bigMark = !memcmp(start, "\xfe\xff", 2);
  if (littleMark || (long4 && start[0] && !start[1] && start[2] && !start[3]))
    text->encoding = UTF16_LITTLE;
  if (bigMark || (long4 && !start[0] && start[1] && !start[2] && start[3]))
    text->encoding = UTF16_BIG;
  if (text->encoding != BYTES) DecodeUtf16(text);
  text->buffer[text->filled] = 0;
  text->end = INT64_MAX;
  text->at = text->filled >= 3 && !memcmp(start, "\xef\xbb\xbf", 3) ? 3 : 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode Seek(Text *text, int64_t offset) {
  char nothing = 0;
  text->at = text->filled = 0;
  return StreamReadAt(&text->stream, offset, &nothing, 0);
}

PetscErrorCode TextOpenPart(const char *path, TextMark from, int64_t end, Text *text) {
  PetscCall(TextOpen(path, text));
  const bool seeks = from.offset && !text->stream.compressed && text->encoding == BYTES;
  if (seeks) PetscCall(Seek(text, from.offset));
  if (seeks) text->number = from.lines;
  while (text->number < from.lines) PetscCall(TextNextLine(text));
  text->end = end;
  return PETSC_SUCCESS;
}

PetscErrorCode TextGetMark(Text *text, TextMark *mark) {
  if (text->afterReturn && text->at == text->filled) PetscCall(Refill(text));
  if (text->afterReturn && text->buffer[text->at] == '\n') text->at++;
  text->afterReturn = false;
  *mark = (TextMark){text->stream.position - (int64_t)(text->filled - text->at),
                     text->number - (text->number && !text->line)};
  return PETSC_SUCCESS;
}

PetscErrorCode TextFindLine(const char *path, int64_t offset, int64_t *start) {
  TEXT(text);
  const char *feed = NULL;
  *start = 0;
  if (!offset) return PETSC_SUCCESS;
  PetscCall(StreamOpen(path, &text.stream));
  PetscCall(Seek(&text, offset - 1));
  do {
    PetscCall(Refill(&text));
    feed = memchr(text.buffer, '\n', text.filled);
  } while (text.filled && !feed);
  *start = text.stream.position - (feed ? text.buffer + text.filled - feed - 1 : 0);
  return PETSC_SUCCESS;
}

void TextClose(Text *text) {
  StreamClose(&text->stream);
  PoolFree(&text->pool);
}

static PetscErrorCode Extend(Text *text, size_t used, const char *piece, size_t length) {
  if (used + length >= text->capacity) {
    RequireLine(text, used + length < longestLine, "a line may have at most 1 GB");
    const char *old = text->line;
    text->capacity = 2 * (used + length) + 256;
    PetscCall(PoolNew(&text->pool, text->capacity, &text->line));
    if (used) memcpy(text->line, old, used);
  }
  memcpy(text->line + used, piece, length);
  text->length = used + length;
  text->line[text->length] = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadLine(Text *text, size_t used) {
  text->number++;
  for (text->ended = false; !text->ended;) {
    if (text->at == text->filled) PetscCall(Refill(text));
    if (!text->filled) break;
    if (text->afterReturn && text->buffer[text->at] == '\n') text->at++;
    const char *start = text->buffer + text->at;
    const char *end = start + strcspn(start, "\r\n");
    text->ended = end < text->buffer + text->filled;
    RequireLine(text, !text->ended || *end, "a zero byte, which no text has");
    PetscCall(Extend(text, used, start, (size_t)(end - start)));
    used += (size_t)(end - start);
    text->at += (size_t)(end - start) + text->ended;
    text->afterReturn = text->ended && *end == '\r';
  }
  /* Control-Z is how DOS ends a file. */
  if (!text->ended && (!used || !strcmp(text->line, "\x1a"))) {
    text->line = NULL;
    text->capacity = 0;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode TextNextLine(Text *text) {
  TextMark next = {0};
  if (text->end < INT64_MAX) PetscCall(TextGetMark(text, &next));
  if (next.offset < text->end) return ReadLine(text, 0);
  text->number++;
  text->line = NULL;
  text->capacity = 0;
  return PETSC_SUCCESS;
}

PetscErrorCode TextJoinLine(Text *text) {
  const size_t used = strlen(text->line);
  PetscCall(Extend(text, used, " ", 1));
  return ReadLine(text, used + 1);
}

static bool Recode(const char *encoding, const char *from, char *to) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  char *rest = (char *)from;
  size_t left = strlen(from) + 1;
  size_t room = 3 * left;
  if ((intptr_t)converter == -1) return false;
  (void)iconv(converter, &rest, &left, &to, &room);
  (void)iconv_close(converter);
  return !left;
}

PetscErrorCode CopyAsUtf8(Pool *pool, const char *from, const char **copy) {
  char *to = NULL;
  bool ascii = true;
  PetscCall(PoolNew(pool, 3 * (strlen(from) + 1), &to));
  *copy = to;
  for (const char *at = from; *at; at++) ascii = ascii && (unsigned char)*at < 0x80;
  if (!ascii && (Recode("UTF-8", from, to) || Recode("WINDOWS-1252", from, to)))
    return PETSC_SUCCESS;
  for (; *from; from++) to += EncodeUtf8((unsigned char)*from, to);
  *to = 0;
  return PETSC_SUCCESS;
}

char *NextWord(char **cursor) {
  char *word = SkipBlanks(*cursor);
  char *end = word;
  while (*end && *end != ' ' && *end != '\t') end++;
  *cursor = *end ? end + 1 : end;
  *end = 0;
  return *word ? word : NULL;
}
