/* From a file to a distributed Mat or Vec. Each rank reads a part. */
#include "base/capacity.h"
#include "base/shape.h"
#include "io/file.h"
#include "operator/cost.h"
#include "operator/stored/dense.h"
#include "operator/vector.h"

/* Collective. Every rank lists the file for itself, and they must not go different ways after. */
static PetscErrorCode Open(AbpgFile file, AbpgArray which, int64_t expected, const Array **array) {
  PetscCall(FileList(file, which, expected));
  Together(file->comm, SourceChoose(&file->source, file->name, which, array));
  const Array *a = *array;
  const int64_t own[] = {
      a->dimensions, a->extents[0], a->extents[1], a->extents[2], a->sparse + 2 * a->pairs,
      a->single,     a->stored,     a->serial};
  return SourceRequireAlike(file->comm, &file->source, own, COUNT(own));
}

typedef struct {
  const Source *source;
  const Array *array;
} Chosen;

static PetscErrorCode Changed(const Source *source) {
  return Refuse(PETSC_COMM_SELF, "%s changed while it was being read", source->path);
}

static PetscErrorCode RefuseComplex(MPI_Comm comm, const Source *source) {
  return Refuse(comm, "%s is complex, where real numbers are expected", source->path);
}

static PetscErrorCode ScanChosen(const void *context, Sink *sink) {
  const Chosen *chosen = context;
  return chosen->source->format->scan(chosen->source, chosen->array, sink);
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  return SinkFill(sink, source->serial || array->serial, ScanChosen, &(Chosen){source, array});
}

static PetscErrorCode ScanParts(const Source *source, const Array *array, Sink sink) {
  for (; sink.part <= array->pairs; sink.part++) {
    Sink own = sink;
    PetscCall(Scan(source, array, &own));
    Together(sink.layout->comm, own.overfull ? Changed(source) : PETSC_SUCCESS);
  }
  return PETSC_SUCCESS;
}

/* A rank owns both parts of a complex column. */
static PetscErrorCode OwnColumns(MPI_Comm comm, const Array *array, PetscInt *columns) {
  Span share;
  PetscCall(EvenShare(comm, array->extents[1], &share));
  *columns = share.count * (1 + array->pairs);
  return PETSC_SUCCESS;
}

static Sink SinkOfDense(Operator *op, bool pairs) {
  Sink sink = SinkOf((int64_t[]){op->rowLayout->N, op->columnLayout->N / (1 + pairs), 1},
                     op->rowLayout, false);
  sink.pairs = pairs;
  sink.grid = DenseGridOf(op)->shape.columns > 1 ? DenseGridOf(op) : NULL;
  sink.values = DenseEntries(op);
  sink.single = op->single;
  return sink;
}

static PetscErrorCode LoadDense(AbpgFile file, const Array *array, Operator **op) {
  const Source *source = &file->source;
  PetscInt columns = 0;
  PetscCall(OwnColumns(file->comm, array, &columns));
  PetscCall(DenseCreate(file->comm, PETSC_DECIDE, columns, (PetscInt)array->extents[0],
                        (PetscInt)array->extents[1] * (1 + array->pairs), array->single, file->grid,
                        op));
  PetscCall(ScanParts(source, array, SinkOfDense(*op, array->pairs)));
  (*op)->holdsPairs = array->pairs;
  (*op)->keepsMissing = source->options.missing == MISSING_KEEP;
  return DenseFinish(*op, source->path);
}

static PetscErrorCode CopyRows(const void *context, Sink *sink) {
  Operator *from = (Operator *)context;
  for (PetscInt i = 0; i < from->rows; i++) {
    Row row;
    PetscCall(from->kind->getRow(from, i, &row));
    SinkRun(sink, (sink->firstRow + i) * sink->columns, row.count, row.values);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgMatCreateOnGrid(Mat from, AbpgGrid grid, Mat *A) {
  ACQUIRED_OPERATOR(source);
  NEW_OPERATOR(copy);
  PetscCall(OperatorAcquire(from, &source));
  MPI_Comm comm = source->channel.comm;
  Require(comm, source->kind->getRow,
          "only a Mat whose stored entries are spread by rows can be put on a grid");
  if (source->sparse) {
    PetscCall(SparseCopy(source, &copy));
    PetscCall(SparseSettleGrid((Sparse *)copy, grid));
    return OperatorToMat(&copy, A);
  }
  PetscCall(DenseCreate(comm, source->rows, source->columns, source->rowLayout->N,
                        source->columnLayout->N, source->single, grid, &copy));
  Sink sink = SinkOfDense(copy, false);
  PetscCall(SinkFill(&sink, false, CopyRows, source));
  PetscCall(DenseFinish(copy, "A"));
  return OperatorToMat(&copy, A);
}

static PetscErrorCode CountRows(MPI_Comm comm, const Source *source, const Array *array, Pool *pool,
                                PetscInt *rows, int64_t **lengths) {
  __attribute__((cleanup(PetscLayoutDestroy))) PetscLayout even = NULL;
  SCRATCH(scratch);
  PetscCall(PetscLayoutCreateFromSizes(comm, PETSC_DECIDE, (PetscInt)array->extents[0], 1, &even));
  Sink sink = SinkOf(array->extents, even, false);
  sink.kind = SINK_COUNT;
  sink.pairs = array->pairs;
  const double bytes =
      SparseBytes(3 * (double)even->N / even->size,
                  (1 + array->pairs) * (double)array->stored / even->size, 0, array->single);
  PetscCall(RequireMemory(comm, bytes, "the sparse matrix"));
  PetscCall(PoolNewAll(comm, &scratch, even->n, &sink.lengths));
  PetscCall(Scan(source, array, &sink));
  return SparseBalance(comm, even->n, sink.lengths, pool, rows, lengths);
}

static PetscErrorCode CheckFull(const Source *source, const Sink *sink) {
  bool complete = true;
  for (int64_t i = 0; i < sink->layout->n; i++) complete = complete && !sink->lengths[i];
  return complete ? PETSC_SUCCESS : Changed(source);
}

/* One reading counts the rows' entries, so that the second can store them in place. */
static PetscErrorCode LoadSparse(AbpgFile file, const Array *array, Operator **op) {
  MPI_Comm comm = file->comm;
  const Source *source = &file->source;
  SCRATCH(pool);
  PetscInt rows = 0;
  PetscInt columns = 0;
  int64_t *lengths = NULL;
  char what[FAULT_LENGTH / 2];
  (void)snprintf(what, sizeof what, "%s: the matrix", source->path);
  PetscCall(array->pairs ? GridRequireRows(comm, file->grid, what) : GridCheck(comm, file->grid));
  PetscCall(CountRows(comm, source, array, &pool, &rows, &lengths));
  PetscCall(OwnColumns(comm, array, &columns));
  PetscCall(SparseCreate(comm, rows, columns, (PetscInt)array->extents[1] * (1 + array->pairs),
                         lengths, array->single, op));
  Sink sink = SinkOf(array->extents, (*op)->rowLayout, false);
  sink.kind = SINK_FILL;
  sink.lengths = lengths;
  sink.sparse = (Sparse *)*op;
  sink.pairs = array->pairs;
  PetscCall(ScanParts(source, array, sink));
  Together(comm, CheckFull(source, &sink));
  (*op)->holdsPairs = array->pairs;
  (*op)->keepsMissing = source->options.missing == MISSING_KEEP;
  PetscCall(SparseFinish(*op, source->path));
  return array->pairs ? PETSC_SUCCESS : SparseSettleGrid((Sparse *)*op, file->grid);
}

static PetscErrorCode LoadMatrix(AbpgFile file, const Array *array, Mat *A) {
  MPI_Comm comm = file->comm;
  const Source *source = &file->source;
  MAT(entries);
  NEW_OPERATOR(op);
  char text[NAME_LENGTH + 80];
  Require(comm, array->dimensions == 2, "%s: a matrix has 2 dimensions, but this array has %d (%s)",
          source->path, array->dimensions, ArrayExtentsText(array, text));
  (void)snprintf(text, sizeof text, "%s: the number of rows or columns", source->path);
  PetscCall(RequireIndexable(
      comm, (1 + array->pairs) * (double)PetscMax(array->extents[0], array->extents[1]), text));
  if (array->pairs && !source->options.keepsComplex) return RefuseComplex(comm, source);
  PetscCall(array->sparse ? LoadSparse(file, array, &op) : LoadDense(file, array, &op));
  PetscCall(OperatorToMat(&op, array->pairs ? &entries : A));
  return array->pairs ? AbpgMatCreateComplex(entries, ABPG_COMPLEX_ENTRIES, A) : PETSC_SUCCESS;
}

static PetscErrorCode WidenToPartner(AbpgFile file, const Array *array) {
  const Array *vector = NULL;
  if (!file->partner || file->source.format != &libsvmFormat || !array->sparse)
    return PETSC_SUCCESS;
  PetscCall(Open(file->partner, ABPG_ARRAY_UNKNOWNS, array->extents[1], &vector));
  Together(file->comm, LibsvmWiden(&file->source, (int64_t)ArraySize(vector)));
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileLoadMatrix(AbpgFile file, Mat *A) {
  const Array *array = NULL;
  PetscCall(Open(file, ABPG_ARRAY_MATRIX, 0, &array));
  PetscCall(WidenToPartner(file, array));
  PetscCall(LoadMatrix(file, array, A));
  return PetscObjectSetName((PetscObject)*A, file->path);
}

PetscErrorCode AbpgLoadMatrix(MPI_Comm comm, const char path[], Mat *A) {
  FILE_AT(file, comm, path);
  return AbpgFileLoadMatrix(&file, A);
}

/* A complex array goes into a real vector if its imaginary parts are all 0. */
static PetscErrorCode FillValues(const Source *source, const Array *array, Sink sink,
                                 PetscInt count) {
  MPI_Comm comm = sink.layout->comm;
  FillReals(sink.values, 0, count);
  if (sink.pairs || !array->pairs) return ScanParts(source, array, sink);
  SCRATCH(pool);
  double *values = sink.values;
  double *pairs = NULL;
  int imaginary = 0;
  PetscCall(PoolNewAll(comm, &pool, 2 * (size_t)count, &pairs));
  sink.pairs = true;
  sink.values = pairs;
  PetscCall(ScanParts(source, array, sink));
  for (PetscInt k = 0; k < count; k++, pairs += 2) {
    values[k] = pairs[0];
    imaginary = imaginary || pairs[1] != 0;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &imaginary, 1, MPI_INT, MPI_LOR, comm));
  return imaginary ? RefuseComplex(comm, source) : PETSC_SUCCESS;
}

static PetscErrorCode FillVector(const Source *source, const Array *array, Vec v) {
  __attribute__((cleanup(PetscLayoutDestroy))) PetscLayout entries = NULL;
  const PetscInt width = VecWidth(v);
  PetscLayout layout = NULL;
  double *values = NULL;
  PetscCall(VecGetLayout(v, &layout));
  PetscCall(
      PetscLayoutCreateFromSizes(layout->comm, layout->n / width, layout->N / width, 1, &entries));
  Sink sink = SinkOf(array->extents, entries, true);
  sink.pairs = width == 2;
  PetscCall(VecGetArrayWrite(v, &values));
  sink.values = values;
  const PetscErrorCode code = FillValues(source, array, sink, layout->n);
  PetscCall(VecRestoreArrayWrite(v, &values));
  return code;
}

/* BART's header says which axis the coils are. */
static bool MovesLastAxis(const Source *source, const Array *array) {
  return source->options.stackLast && array->dimensions == 3 && !array->stack &&
         source->format != &bartFormat;
}

static AbpgShape ShapeOf(const Source *source, const Array *array) {
  AbpgShape shape = {array->dimensions, {0}};
  for (int k = 0; k < array->dimensions; k++)
    shape.extents[(k + MovesLastAxis(source, array)) % 3] = (PetscInt)array->extents[k];
  return shape;
}

static PetscErrorCode MoveLastAxis(const Array *array, Vec v) {
  __attribute__((cleanup(ISDestroy))) IS sources = NULL;
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  VEC(stored);
  SCRATCH(pool);
  const PetscInt width = VecWidth(v);
  const int64_t pixels = array->extents[0] * array->extents[1];
  PetscLayout layout = NULL;
  PetscInt *places = NULL;
  PetscCall(VecGetLayout(v, &layout));
  PetscCall(PoolNewAll(layout->comm, &pool, layout->n, &places));
  for (PetscInt k = 0; k < layout->n; k++) {
    const int64_t entry = (layout->rstart + k) / width;
    places[k] = (PetscInt)(entry % pixels * array->extents[2] + entry / pixels) * width + k % width;
  }
  PetscCall(ISCreateGeneral(layout->comm, layout->n, places, PETSC_COPY_VALUES, &sources));
  PetscCall(VecDuplicate(v, &stored));
  PetscCall(VecCopy(v, stored));
  PetscCall(VecScatterCreate(stored, sources, v, NULL, &scatter));
  PetscCall(VecScatterBegin(scatter, stored, v, INSERT_VALUES, SCATTER_FORWARD));
  return VecScatterEnd(scatter, stored, v, INSERT_VALUES, SCATTER_FORWARD);
}

/* One row too many is most often a header of numbers. */
static const char *SizeAdvice(const Source *source, const Array *array) {
  const double surplus = ArraySize(array) - (double)source->expected;
  if (surplus == 1 && source->format == &tableFormat)
    return "; if its first line is a header, say so for this input, as in -b_csv_header 1";
  return surplus == -1 ? "; if A is a table under a header of numbers, give -A_csv_header 1" : "";
}

static PetscErrorCode LoadVector(MPI_Comm comm, const Source *source, const Array *array, Vec *v) {
  char text[NAME_LENGTH + 80];
  int size = 0;
  Require(comm, !*v || ArraySize(array) == (double)source->expected,
          "%s has %.0f entries (%s), but the size of A calls for %" PRId64 "%s", source->path,
          ArraySize(array), ArrayExtentsText(array, text), source->expected,
          SizeAdvice(source, array));
  (void)snprintf(text, sizeof text, "%s: the number of entries", source->path);
  PetscCall(RequireIndexable(comm, ArraySize(array), text));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (array->pairs && !source->options.keepsComplex && !(*v && VecWidth(*v) == 2))
    return RefuseComplex(comm, source);
  if (!*v)
    PetscCall(RequireMemory(comm, (1 + array->pairs) * ArraySize(array) * sizeof(double) / size,
                            source->path));
  if (!*v && array->pairs)
    PetscCall(AbpgVecCreateComplex(comm, PETSC_DECIDE, (PetscInt)ArraySize(array), v));
  if (!*v) {
    PetscCall(VecCreate(comm, v));
    PetscCall(VecSetSizes(*v, PETSC_DECIDE, (PetscInt)ArraySize(array)));
    PetscCall(VecSetType(*v, VECSTANDARD));
  }
  PetscCall(FillVector(source, array, *v));
  return MovesLastAxis(source, array) ? MoveLastAxis(array, *v) : PETSC_SUCCESS;
}

PetscErrorCode AbpgFileLoadVector(AbpgFile file, AbpgArray which, Vec *v, AbpgShape *shape) {
  const Array *array = NULL;
  PetscInt expected = 0;
  if (*v) PetscCall(VecGetSize(*v, &expected));
  PetscCall(Open(file, which, *v ? expected / VecWidth(*v) : 0, &array));
  file->stack = array->stack;
  PetscCall(LoadVector(file->comm, &file->source, array, v));
  if (shape) *shape = ShapeOf(&file->source, array);
  return PetscObjectSetName((PetscObject)*v,
                            which == ABPG_ARRAY_COMPANION ? file->source.path : file->path);
}

PetscErrorCode AbpgFileIsComplex(AbpgFile file, AbpgArray which, PetscInt expected,
                                 PetscBool *isComplex) {
  const Array *array = NULL;
  PetscCall(Open(file, which, expected, &array));
  *isComplex = array->pairs ? PETSC_TRUE : PETSC_FALSE;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgLoadVector(MPI_Comm comm, const char path[], AbpgArray which, Vec *v,
                              AbpgShape *shape) {
  FILE_AT(file, comm, path);
  return AbpgFileLoadVector(&file, which, v, shape);
}

static PetscErrorCode Convert(AbpgFile file, const char *to, Mat *A, Vec *v) {
  const Array *array = NULL;
  PetscCall(AbpgCheckWritable(file->comm, to, PETSC_TRUE));
  PetscCall(Open(file, ABPG_ARRAY_ANY, 0, &array));
  const bool isVector = !array->sparse && (array->extents[1] == 1 || array->dimensions == 3);
  if (!isVector) {
    PetscCall(LoadMatrix(file, array, A));
    return AbpgSaveMatrix(*A, to);
  }
  PetscCall(LoadVector(file->comm, &file->source, array, v));
  return AbpgSaveVector(*v, ShapeOf(&file->source, array), to);
}

PetscErrorCode AbpgFileConvert(AbpgFile file, const char to[]) {
  Mat A = NULL;
  Vec v = NULL;
  const PetscErrorCode code = Convert(file, to, &A, &v);
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&v));
  return code;
}

PetscErrorCode AbpgConvert(MPI_Comm comm, const char from[], const char to[]) {
  FILE_AT(file, comm, from);
  return AbpgFileConvert(&file, to);
}
