/* CSV, TSV and plain text: a row a line. */
#include "io/dialect.h"

static bool Recognise(Head head) {
  return head.text != NULL;
}

typedef struct {
  const Dialect *dialect;
  Sink *sink; /* NULL only surveys */
  int64_t rows, columns;
  bool trailing;  /* the first row ends with a delimiter, as all then may */
  bool numbered;  /* the first row is 0, 1, 2, ... */
  bool indexed;   /* so is the first column */
  bool fractions; /* some later cell has a decimal mark */
} Table;

static PetscErrorCode ReadCell(Text *text, Table *table, int64_t column, const char *cell) {
  const int64_t place = column + table->dialect->labelColumns + 1;
  int64_t index = -1;
  double value = 0;
  RequireLine(text, *cell, "column %" PRId64 " is empty%s", place,
              table->rows || column
                  ? ""
                  : "; if the file has a header and row labels, give -csv_header 1 -csv_labels 1");
  if (!table->sink) {
    if (!table->rows) table->numbered &= ParseIndex(cell, &index) && index == column;
    if (!column) table->indexed &= ParseIndex(cell, &index) && index == table->rows;
    if (table->rows && !table->fractions)
      table->fractions = strchr(cell, table->dialect->decimalMark);
    if (table->rows > 1) return PETSC_SUCCESS;
  }
  RequireLine(text, ParseNumber(cell, table->dialect->decimalMark, &value),
              "column %" PRId64 ": '%.40s' is not a number%s", place, cell,
              strpbrk(cell, "ij") && strpbrk(cell, "0123456789") ? "; complex data is not supported"
                                                                 : "");
  if (table->sink && column < table->sink->columns)
    SinkEntry(table->sink, table->rows, column, value);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadRow(Text *text, Table *table) {
  int64_t column = -table->dialect->labelColumns;
  for (char *cursor = text->line; cursor; column++) {
    const char *cell = NextCell(&cursor, table->dialect->delimiter);
    if (!*cell && !cursor && (!table->rows || (table->trailing && column == table->columns))) {
      table->trailing = true;
      break;
    }
    if (column >= 0) PetscCall(ReadCell(text, table, column, cell));
  }
  if (!table->rows) table->columns = column;
  RequireLine(text, column == table->columns,
              "the row is ragged: it has %" PRId64 " cells, and the first has %" PRId64, column,
              table->columns);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadRows(const char *path, Table *table) {
  TEXT(text);
  PetscCall(TextOpen(path, &text));
  PetscCall(NextRow(&text));
  while (text.line) {
    if (text.number > table->dialect->headerLines && !IsEmptyRow(text.line)) {
      if (!table->sink || !table->rows || SinkWants(table->sink, table->rows))
        PetscCall(ReadRow(&text, table));
      table->rows++;
    }
    PetscCall(NextRow(&text));
  }
  return PETSC_SUCCESS;
}

/* pandas writes the numbers of the columns and rows, unless it is told not to. */
static PetscErrorCode CheckNumbering(const Source *source, const Table *table) {
  const Dialect *dialect = table->dialect;
  const bool sizeAgrees = source->expected == table->rows * table->columns;
  if (dialect->headerGiven || table->columns < 2 || !table->fractions || sizeAgrees)
    return PETSC_SUCCESS;
  RequireHere(
      !table->numbered || dialect->headerLines,
      "%s: line 1 is 0, 1, ..., which may be a header or data; give -csv_header 1 or -csv_header 0",
      source->path);
  RequireHere(!table->indexed || !dialect->headerLines || table->rows < 3 || dialect->labelColumns,
              "%s: column 1 is 0, 1, 2, ..., which may number the rows or be data; give "
              "-csv_header %" PRId64 " with -csv_labels 1 or -csv_labels 0",
              source->path, dialect->headerLines);
  return PETSC_SUCCESS;
}

static PetscErrorCode List(Source *source) {
  Dialect *dialect = NULL;
  Array *array = NULL;
  if (source->options.fromDatabase)
    PetscCall(FileOptionsFromDatabase(&source->options, &source->pool));
  PetscCall(PoolNew(&source->pool, 1, &dialect));
  PetscCall(DialectDetect(source, dialect));
  source->state = dialect;
  Table table = {.dialect = dialect, .numbered = true, .indexed = true};
  PetscCall(ReadRows(source->path, &table));
  PetscCall(CheckNumbering(source, &table));
  return SourceAdd(source, "", 2, (int64_t[]){table.rows, table.columns}, &array);
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  return ReadRows(source->path, &(Table){.dialect = source->state, .sink = sink});
}

const Format tableFormat = {"text table",           {".csv", ".tsv", ".txt"},
                            .recognise = Recognise, .list = List,
                            .scan = Scan,           .write = TableWrite};
