#include "io/formats/npy.h"

#include "io/output.h"

static const char magic[] = "\x93NUMPY";

enum { LONGEST_HEADER = 1 << 16, ALIGNMENT = 64 };

static bool Recognise(Head head) {
  return !memcmp(head.bytes, magic, strlen(magic));
}

/* What follows a key of the header's dictionary. */
static const char *ValueOf(const char *dictionary, const char *key) {
  const char *at = strstr(dictionary, key);
  at = at ? strchr(at, ':') : NULL;
  return at ? SkipBlanks(at + 1) : "";
}

static void ParseType(const char *text, NpyHeader *header) {
  header->obstacle = "does not hold plain numbers";
  if ((*text != '\'' && *text != '"') || !text[1] || !strchr("<>|=", text[1]) || !text[2]) return;
  const char kind = text[2];
  const long size = strtol(text + 3, NULL, 10) / (kind == 'c' ? 2 : 1);
  const bool sized = size == 1 || size == 2 || size == 4 || size == 8;
  header->scalar = (Scalar){(char)(kind == 'b'   ? 'u'
                                   : kind == 'c' ? 'f'
                                                 : kind),
                            sized || size == 16 ? (int)size : 1, text[1] == '>', kind == 'c'};
  if (header->scalar.kind == 'f' ? (sized && size > 1) || size == sizeof(long double)
                                 : sized && strchr("iub", kind)) {
    header->obstacle = NULL;
  }
}

static bool ParseShape(const char *text, NpyHeader *header, double *count) {
  if (*text != '(') return false;
  for (text = SkipBlanks(text + 1); *text != ')'; text += strspn(text, "L, ")) {
    char *end = NULL;
    const long long extent = strtoll(text, &end, 10);
    if (end == text || extent < 0) return false;
    header->extents[PetscMin(header->dimensions, 3)] = extent;
    header->dimensions++;
    *count *= (double)extent;
    text = end;
  }
  return true;
}

PetscErrorCode NpyReadHeader(Stream *stream, NpyHeader *header) {
  unsigned char start[12] = {0};
  char dictionary[LONGEST_HEADER];
  uint32_t length = 0;
  PetscCall(StreamReadAt(stream, 0, start, 8));
  RequireHere(!memcmp(start, magic, strlen(magic)) && start[6] >= 1 && start[6] <= 3,
              "%s: not a .npy array of version 1 to 3", stream->path);
  PetscCall(StreamReadAt(stream, 8, &length, start[6] == 1 ? 2 : 4));
  RequireHere(length < LONGEST_HEADER, "%s: the .npy header is too long", stream->path);
  PetscCall(StreamReadAt(stream, stream->position, dictionary, length));
  dictionary[length] = 0;
  const char *order = ValueOf(dictionary, "fortran_order");
  double count = 1;
  *header = (NpyHeader){.offset = stream->position, .columnMajor = !strncmp(order, "True", 4)};
  RequireHere(ParseShape(ValueOf(dictionary, "shape"), header, &count) &&
                  (header->columnMajor || !strncmp(order, "False", 5)),
              "%s: the .npy header is damaged", stream->path);
  ParseType(ValueOf(dictionary, "descr"), header);
  if (header->obstacle) return PETSC_SUCCESS;
  const double bytes =
      (double)header->offset + count * header->scalar.size * (1 + header->scalar.pairs);
  RequireHere(bytes <= (double)stream->size,
              "%s: the file is truncated: its header declares %.0f bytes, more than it holds",
              stream->path, bytes);
  RequireHere(stream->compressed || bytes == (double)stream->size,
              "%s: the file holds %" PRId64 " bytes, more than the %.0f that its header declares",
              stream->path, stream->size, bytes);
  header->count = (int64_t)count;
  return PETSC_SUCCESS;
}

PetscErrorCode NpyAdd(Source *source, const char *name, Stream *stream) {
  NpyHeader header;
  Array *array = NULL;
  PetscCall(NpyReadHeader(stream, &header));
  PetscCall(SourceAdd(source, name, header.dimensions, header.extents, &array));
  array->single = ScalarFitsFloat(header.scalar);
  array->serial = stream->compressed;
  array->pairs = header.scalar.pairs;
  if (header.dimensions == 4 && !header.columnMajor) SourceStack(source, header.extents, array);
  if (header.obstacle) array->obstacle = header.obstacle;
  return PETSC_SUCCESS;
}

PetscErrorCode NpyScanStream(const Array *array, Stream *stream, Sink *sink) {
  NpyHeader header;
  PetscCall(NpyReadHeader(stream, &header));
  RequireHere((double)header.count == ArraySize(array), "%s changed while it was being read",
              stream->path);
  Numbers values = StreamNumbers(stream, header.offset, header.count, header.scalar);
  PetscCall(ScanDense(array, &values, header.columnMajor, sink));
  return StreamVerify(stream);
}

static PetscErrorCode List(Source *source) {
  STREAM(stream);
  PetscCall(StreamOpen(source->path, &stream));
  return NpyAdd(source, "", &stream);
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  STREAM(stream);
  PetscCall(StreamOpen(source->path, &stream));
  return NpyScanStream(array, &stream, sink);
}

static PetscErrorCode Write(Feed *feed, const char *path) {
  OUTPUT(output);
  char shape[100] = "";
  char dictionary[200];
  PetscCall(OutputOpen(feed, path, &output));
  output.scalar = (Scalar){feed->levels ? 'u' : 'f', FeedSampleBytes(feed), false};
  if (feed->stack == feed->extents[0]) feed->stack = 0;
  if (feed->stack) (void)snprintf(shape, sizeof shape, "%" PRId64 ",", feed->stack);
  for (int k = 0; k < feed->dimensions; k++) {
    (void)snprintf(shape + strlen(shape), sizeof shape - strlen(shape), "%" PRId64 ",",
                   feed->extents[k] / (feed->stack && !k ? feed->stack : 1));
  }
  const int used = snprintf(
      dictionary, sizeof dictionary, "{'descr': '<%c%d', 'fortran_order': False, 'shape': (%s), }",
      feed->pairs ? 'c' : output.scalar.kind, output.scalar.size * (1 + feed->pairs), shape);
  const int length = (10 + used + ALIGNMENT) / ALIGNMENT * ALIGNMENT - 10;
  (void)gzputs(output.file, magic);
  (void)gzwrite(output.file, (unsigned char[]){1, 0, (unsigned char)length, 0}, 4);
  (void)gzprintf(output.file, "%-*s\n", length - 1, dictionary);
  PetscCall(OutputDense(&output, feed));
  return OutputFinish(&output);
}

const Format npyFormat = {"NumPy",
                          {".npy"},
                          .recognise = Recognise,
                          .list = List,
                          .scan = Scan,
                          .write = Write,
                          .writesSingle = true,
                          .writesLevels = true,
                          .ofComplex = WRITES_PAIRS};
