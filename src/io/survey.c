/* The parts' tallies are merged in the file's order. A part that failed, or whose guess was wrong,
 * is read again from the true tally, so the result and any error are those of a single reader. */
#include "io/format.h"

/* A line's number in a part whose place is not known yet: beyond any header. */
static const int64_t unknownLines = (int64_t)1 << 40U;

typedef struct {
  int64_t from, end;
  bool failed;
} Part;

static PetscErrorCode RequireSame(const Source *source, bool same) {
  RequireHere(same, "%s is not the same file on every rank", source->path);
  return PETSC_SUCCESS;
}

PetscErrorCode SourceRequireAlike(MPI_Comm comm, const Source *source, const int64_t *found,
                                  int count) {
  int64_t roots[8];
  const size_t bytes = (size_t)count * sizeof *found;
  memcpy(roots, found, bytes);
  PetscCallMPI(MPI_Bcast(roots, count, MPI_INT64_T, 0, comm));
  Together(comm, RequireSame(source, !memcmp(found, roots, bytes)));
  return PETSC_SUCCESS;
}

static PetscErrorCode FindPart(const Source *source, int rank, int size, Part *part) {
  const int64_t start = source->tally->offset;
  const int64_t length = source->size - start;
  *part = (Part){start, rank && source->serial ? 0 : INT64_MAX};
  if (source->serial) return PETSC_SUCCESS;
  if (rank)
    PetscCall(TextFindLine(source->path, start + EvenStart(length, rank, size), &part->from));
  if (rank + 1 < size)
    PetscCall(TextFindLine(source->path, start + EvenStart(length, rank + 1, size), &part->end));
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadOwn(MPI_Comm comm, int rank, Source *source, Part *part,
                              TextMark *tally) {
  const Survey *survey = source->format->survey;
  Fault fault = {0};
  memcpy(tally, source->tally, survey->size);
  if (rank && survey->guess) survey->guess(tally);
  if (rank) *tally = (TextMark){part->from, unknownLines};
  source->end = part->end;
  if (!rank || part->from < part->end) Attempt(&fault, survey->read(source, tally));
  part->failed = fault.code;
  if (rank) fault.code = PETSC_SUCCESS;
  return FaultShare(comm, &fault);
}

PetscErrorCode SourceSurvey(MPI_Comm comm, Source *source) {
  const Survey *survey = source->format->survey;
  SCRATCH(pool);
  Part *parts = NULL;
  char *tallies = NULL;
  int rank = 0;
  int size = 0;
  PetscCall(SourceRequireAlike(comm, source,
                               (int64_t[]){source->size, source->checksum, source->serial,
                                           survey ? (int64_t)survey->size : 0},
                               4));
  if (!survey) return PETSC_SUCCESS;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PoolNewAll(comm, &pool, size, &parts));
  PetscCall(PoolAllocateAll(comm, &pool, (size_t)size, survey->size, &tallies));
  Together(comm, FindPart(source, rank, size, &parts[rank]));
  PetscCall(ReadOwn(comm, rank, source, &parts[rank],
                    (TextMark *)(tallies + (size_t)rank * survey->size)));
  PetscCallMPI(MPI_Allgather(MPI_IN_PLACE, 0, MPI_BYTE, parts, sizeof *parts, MPI_BYTE, comm));
  PetscCallMPI(
      MPI_Allgather(MPI_IN_PLACE, 0, MPI_BYTE, tallies, (int)survey->size, MPI_BYTE, comm));
  TextMark *sum = (TextMark *)tallies;
  for (int k = 1; k < size && !source->serial; k++) {
    const TextMark *next = (const TextMark *)(tallies + (size_t)k * survey->size);
    if (k == rank) memcpy(source->tally, sum, survey->size);
    if (sum->offset >= parts[k].end) continue;
    if (!parts[k].failed && sum->offset == parts[k].from && parts[k].from < parts[k].end &&
        survey->merge(source, sum, next)) {
      *sum = (TextMark){next->offset, sum->lines + next->lines - unknownLines};
      continue;
    }
    Together(comm, k == rank ? survey->read(source, sum) : PETSC_SUCCESS);
    PetscCallMPI(MPI_Bcast(sum, (int)survey->size, MPI_BYTE, k, comm));
  }
  if (survey->finish) Together(comm, survey->finish(source, sum));
  return PETSC_SUCCESS;
}
