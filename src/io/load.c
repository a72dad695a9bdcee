/* From a file to a distributed Mat or Vec. Each rank reads its own part. */
#include "base/capacity.h"
#include "base/shape.h"
#include "io/file.h"
#include "operator/dense.h"

static PetscErrorCode Choose(AbpgFile file, AbpgArray which, int64_t expected,
                             const Array **array) {
  PetscCall(FileList(file, which, expected));
  return SourceChoose(&file->source, file->name, which, array);
}

static PetscErrorCode CheckAgainstRoot(const char *path, const int64_t *own, const int64_t *roots,
                                       size_t bytes) {
  RequireHere(!memcmp(own, roots, bytes), "%s is not the same file on every rank", path);
  return PETSC_SUCCESS;
}

/* Collective. Every rank lists the file for itself, and they must not go different ways after. */
static PetscErrorCode Open(AbpgFile file, AbpgArray which, int64_t expected, const Array **array) {
  Together(file->comm, Choose(file, which, expected, array));
  const Array *a = *array;
  const int64_t own[] = {a->dimensions, a->extents[0], a->extents[1], a->extents[2],
                         a->sparse,     a->single,     a->stored};
  int64_t roots[COUNT(own)];
  memcpy(roots, own, sizeof own);
  PetscCallMPI(MPI_Bcast(roots, COUNT(own), MPI_INT64_T, 0, file->comm));
  Together(file->comm, CheckAgainstRoot(file->source.path, own, roots, sizeof own));
  return PETSC_SUCCESS;
}

static Sink SinkForRows(const Array *array, int64_t firstRow, int64_t endRow) {
  const int64_t columns = array->extents[1] * array->extents[2];
  return (Sink){.columns = columns,
                .lastExtent = array->extents[2],
                .firstRow = firstRow,
                .endRow = endRow,
                .first = firstRow * columns,
                .end = endRow * columns};
}

static PetscErrorCode LoadDense(MPI_Comm comm, const Source *source, const Array *array,
                                Operator **op) {
  PetscCall(DenseCreate(comm, PETSC_DECIDE, PETSC_DECIDE, (PetscInt)array->extents[0],
                        (PetscInt)array->extents[1], array->single, op));
  Sink sink = SinkForRows(array, (*op)->rowLayout->rstart, (*op)->rowLayout->rend);
  sink.values = DenseEntries(*op);
  sink.single = array->single;
  Together(comm, source->format->scan(source, array, &sink));
  (*op)->keepsMissing = source->options.missing == MISSING_KEEP;
  return DenseFinish(*op, source->path);
}

static PetscErrorCode CountRows(MPI_Comm comm, const Source *source, const Array *array, Pool *pool,
                                PetscInt *rows, int64_t **lengths) {
  int rank = 0;
  int size = 0;
  SCRATCH(scratch);
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  const int64_t m = array->extents[0];
  Sink sink = SinkForRows(array, EvenStart(m, rank, size), EvenStart(m, rank + 1, size));
  sink.kind = SINK_COUNT;
  const double bytes =
      SparseBytes(3 * (double)m / size, (double)array->stored / size, 0, array->single);
  PetscCall(RequireMemory(comm, bytes, "the sparse matrix"));
  Together(comm, PoolNew(&scratch, sink.endRow - sink.firstRow, &sink.lengths));
  Together(comm, source->format->scan(source, array, &sink));
  return SparseBalance(comm, (PetscInt)(sink.endRow - sink.firstRow), sink.lengths, pool, rows,
                       lengths);
}

static PetscErrorCode Fill(const Source *source, const Array *array, Sink *sink) {
  PetscCall(source->format->scan(source, array, sink));
  bool complete = !sink->overfull;
  for (int64_t i = 0; i < sink->endRow - sink->firstRow; i++)
    complete = complete && !sink->lengths[i];
  RequireHere(complete, "%s changed while it was being read", source->path);
  return PETSC_SUCCESS;
}

/* One reading counts the rows' entries, so that the second can store them in place. */
static PetscErrorCode LoadSparse(MPI_Comm comm, const Source *source, const Array *array,
                                 Operator **op) {
  SCRATCH(pool);
  PetscInt rows = 0;
  int64_t *lengths = NULL;
  PetscCall(CountRows(comm, source, array, &pool, &rows, &lengths));
  PetscCall(SparseCreate(comm, rows, PETSC_DECIDE, (PetscInt)array->extents[1], lengths,
                         array->single, op));
  Sink sink = SinkForRows(array, (*op)->rowLayout->rstart, (*op)->rowLayout->rend);
  sink.kind = SINK_FILL;
  sink.lengths = lengths;
  sink.sparse = (Sparse *)*op;
  Together(comm, Fill(source, array, &sink));
  (*op)->keepsMissing = source->options.missing == MISSING_KEEP;
  return SparseFinish(*op, source->path);
}

static PetscErrorCode LoadMatrix(MPI_Comm comm, const Source *source, const Array *array, Mat *A) {
  NEW_OPERATOR(op);
  char text[NAME_LENGTH + 80];
  Require(comm, array->dimensions == 2, "%s: a matrix has 2 dimensions, but this array has %d (%s)",
          source->path, array->dimensions, ArrayExtentsText(array, text));
  (void)snprintf(text, sizeof text, "%s: the number of rows or columns", source->path);
  PetscCall(RequireIndexable(comm, (double)PetscMax(array->extents[0], array->extents[1]), text));
  PetscCall(array->sparse ? LoadSparse(comm, source, array, &op)
                          : LoadDense(comm, source, array, &op));
  return OperatorToMat(&op, A);
}

PetscErrorCode AbpgFileLoadMatrix(AbpgFile file, Mat *A) {
  const Array *array = NULL;
  PetscCall(Open(file, ABPG_ARRAY_MATRIX, 0, &array));
  PetscCall(LoadMatrix(file->comm, &file->source, array, A));
  return PetscObjectSetName((PetscObject)*A, file->path);
}

PetscErrorCode AbpgLoadMatrix(MPI_Comm comm, const char path[], Mat *A) {
  FILE_AT(file, comm, path);
  return AbpgFileLoadMatrix(&file, A);
}

static PetscErrorCode FillVector(const Source *source, const Array *array, Vec v) {
  PetscLayout layout = NULL;
  double *values = NULL;
  PetscCall(VecGetLayout(v, &layout));
  const int64_t columns = array->extents[1] * array->extents[2];
  Sink sink = SinkForRows(array, layout->rstart / columns, (layout->rend + columns - 1) / columns);
  sink.first = layout->rstart;
  sink.end = layout->rend;
  PetscCall(VecGetArrayWrite(v, &values));
  FillReals(values, 0, layout->n);
  sink.values = values;
  const PetscErrorCode code = source->format->scan(source, array, &sink);
  PetscCall(VecRestoreArrayWrite(v, &values));
  return code;
}

static AbpgShape ShapeOf(const Array *array) {
  AbpgShape shape = {array->dimensions, {0}};
  for (int k = 0; k < array->dimensions; k++) shape.extents[k] = (PetscInt)array->extents[k];
  return shape;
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
  if (!*v) {
    PetscCall(RequireMemory(comm, ArraySize(array) * sizeof(double) / size, source->path));
    PetscCall(VecCreate(comm, v));
    PetscCall(VecSetSizes(*v, PETSC_DECIDE, (PetscInt)ArraySize(array)));
    PetscCall(VecSetType(*v, VECSTANDARD));
  }
  Together(comm, FillVector(source, array, *v));
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileLoadVector(AbpgFile file, AbpgArray which, Vec *v, AbpgShape *shape) {
  const Array *array = NULL;
  PetscInt expected = 0;
  if (*v) PetscCall(VecGetSize(*v, &expected));
  PetscCall(Open(file, which, expected, &array));
  PetscCall(LoadVector(file->comm, &file->source, array, v));
  if (shape) *shape = ShapeOf(array);
  return PetscObjectSetName((PetscObject)*v,
                            which == ABPG_ARRAY_COMPANION ? file->source.path : file->path);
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
    PetscCall(LoadMatrix(file->comm, &file->source, array, A));
    return AbpgSaveMatrix(*A, to);
  }
  PetscCall(LoadVector(file->comm, &file->source, array, v));
  return AbpgSaveVector(*v, ShapeOf(array), to);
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
