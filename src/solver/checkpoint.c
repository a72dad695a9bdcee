/* The checkpoint file; docs/clusters.md gives its format. Vectors are stored in global order, so
 * any number of ranks can read them. */
#include "io/replace.h"
#include "io/shared_file.h"
#include "solver/solver.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { VERSION = 4, WORD = sizeof(double) };

static const char magic[8] = {'A', 'B', 'P', 'G', 'C', 'K', 'P', 'T'};

typedef struct {
  char name[16];
  int64_t count; /* of doubles */
} Record;

typedef struct {
  char magic[8];
  uint64_t version;
  uint64_t checksum; /* CRC-32 of all that follows it */
  int64_t bytes;     /* of the file */
  Identity identity;
  double iterations, fallbacks, products, passes, seconds;
  int64_t recordCount;
  Record records[MOST_KEPT];
  /* From version 2 on. */
  double givenLambda; /* NaN if the user gave none */
  double traceRows;
  IdentityExtension extension;
  /* From version 3 on. */
  double finishedRtol;
} Header;

static int64_t HeaderBytes(const Header *header) {
  if (header->version == 1) return offsetof(Header, givenLambda);
  return header->version == 2 ? offsetof(Header, finishedRtol) : sizeof *header;
}

/* From version 4 on, a value for each of A's columns lies between the header and the records. */
static int64_t RecordsStart(const Header *header) {
  return HeaderBytes(header) +
         (header->version >= 4 ? (int64_t)header->identity.columns * WORD : 0);
}

static Kept ColumnProbes(const Solver *solver) {
  return (Kept){"columns", NULL, 1, &solver->run->columns.probes,
                solver->model.coordinates.given->columnLayout};
}

static const int64_t checkedFrom = offsetof(Header, bytes);

/* The solver's records, and then the run's. */
static Kept KeptAt(const Solver *solver, int k) {
  Kept kept = k < solver->keptCount ? solver->kept[k] : solver->run->kept[k - solver->keptCount];
  if (!kept.vector || kept.layout) return kept;
  kept.layout = solver->model.op->columnLayout;
  kept.count = 1;
  return kept;
}

static void Describe(const Solver *solver, Header *header) {
  const AbpgStatus *status = solver->status;
  *header = (Header){.version = VERSION,
                     .identity = solver->run->identity,
                     .iterations = (double)status->iterations,
                     .fallbacks = (double)status->fallbacks,
                     .products = solver->channel.products,
                     .passes = solver->channel.passes,
                     .seconds = status->totalSeconds,
                     .recordCount = solver->keptCount + solver->run->keptCount,
                     .givenLambda = solver->settings->lambda,
                     .traceRows = solver->run->traceRows,
                     .extension = solver->run->extension,
                     .finishedRtol = solver->run->finishedRtol};
  memcpy(header->magic, magic, sizeof magic);
  header->bytes = RecordsStart(header);
  for (int k = 0; k < header->recordCount; k++) {
    const Kept kept = KeptAt(solver, k);
    (void)snprintf(header->records[k].name, sizeof header->records[k].name, "%s", kept.name);
    header->records[k].count = (int64_t)kept.count * (kept.vector ? kept.layout->N : 1);
    header->bytes += header->records[k].count * WORD;
  }
}

/* This rank's part of a record's numbers, or of one of its vectors. */
typedef struct {
  double *values;
  size_t bytes;
  int64_t start, offset; /* of the whole, and of the part */
} Piece;

static int PieceCount(Kept kept) {
  return kept.vector ? kept.count : 1;
}

static Piece PieceOf(Kept kept, int index, int64_t at) {
  if (!kept.vector) return (Piece){kept.numbers, (size_t)kept.count * WORD, at, at};
  const int64_t start = at + (int64_t)index * kept.layout->N * WORD;
  return (Piece){*kept.vector + (size_t)index * (size_t)kept.layout->n,
                 (size_t)kept.layout->n * WORD, start, start + (int64_t)kept.layout->rstart * WORD};
}

static PetscErrorCode CheckWritten(const Solver *solver, int file, int cause) {
  if (!cause && fsync(file) && errno != EINVAL) cause = errno;
  if (!cause) return PETSC_SUCCESS;
  return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write the checkpoint: %s",
              solver->settings->checkpoint, strerror(cause));
}

/* Sets the header's checksum from what is in memory. */
static PetscErrorCode WriteDraft(Solver *solver, const char *draft, Header *header) {
  Channel *channel = &solver->channel;
  const bool root = channel->rank == 0;
  DESCRIPTOR(file) = open(draft, O_WRONLY | O_CLOEXEC);
  int cause = file < 0 ? errno : 0;
  int64_t at = sizeof *header;
  uint64_t checksum =
      root ? PieceChecksum(&header->bytes, (size_t)(at - checkedFrom), checkedFrom, header->bytes)
           : 0;
  for (int k = -1; k < header->recordCount; k++) {
    const Kept kept = k < 0 ? ColumnProbes(solver) : KeptAt(solver, k);
    for (int index = 0; index < PieceCount(kept); index++) {
      const Piece piece = PieceOf(kept, index, at);
      if (kept.vector)
        PetscCall(SharedWrite(channel, file, piece.start, kept.layout, piece.values, &cause));
      if (!kept.vector && root && !cause && !WriteAt(file, piece.values, piece.bytes, at))
        cause = errno;
      if (kept.vector || root)
        checksum ^= PieceChecksum(piece.values, piece.bytes, piece.offset, header->bytes);
    }
    at = k < 0 ? RecordsStart(header) : at + header->records[k].count * WORD;
  }
  PetscCallMPI(
      MPI_Allreduce(&checksum, &header->checksum, 1, MPI_UINT64_T, MPI_BXOR, channel->comm));
  if (root && !cause && !WriteAt(file, header, sizeof *header, 0)) cause = errno;
  Together(channel->comm, CheckWritten(solver, file, cause));
  return PETSC_SUCCESS;
}

PetscErrorCode CheckpointSave(Solver *solver) {
  REPLACEMENT(replacement);
  MPI_Comm comm = solver->channel.comm;
  const char *path = solver->settings->checkpoint;
  const bool root = solver->channel.rank == 0;
  Header header;
  char draft[sizeof replacement.draft];
  uint64_t checksum = 0;
  Describe(solver, &header);
  PetscCall(ChannelBroadcast(&solver->channel, &header, sizeof header));
  Together(comm, root ? ReplacementBegin(path, true, &replacement) : PETSC_SUCCESS);
  memcpy(draft, replacement.draft, sizeof draft);
  int direct = replacement.direct;
  PetscCallMPI(MPI_Bcast(draft, sizeof draft, MPI_CHAR, 0, comm));
  PetscCallMPI(MPI_Bcast(&direct, 1, MPI_INT, 0, comm));
  PetscCall(WriteDraft(solver, draft, &header));
  if (direct) return PETSC_SUCCESS;
  PetscCall(SharedChecksum(&solver->channel, draft, checkedFrom, header.bytes, &checksum));
  if (checksum != header.checksum) {
    return Fail(comm, PETSC_ERR_FILE_WRITE,
                "%s: cannot write the checkpoint: it does not read back as it was written", path);
  }
  Together(comm, root ? ReplacementCommit(&replacement) : PETSC_SUCCESS);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadHeader(const char *path, int file, Header *header) {
  struct stat about;
  *header = (Header){0};
  RequireHere(file >= 0 && !fstat(file, &about), "%s: %s", path, strerror(errno));
  (void)ReadAt(file, header, sizeof *header, 0);
  RequireHere(!memcmp(header->magic, magic, sizeof magic), "%s is not an abpg checkpoint", path);
  RequireHere(header->version >= 1 && header->version <= VERSION,
              "%s: the checkpoint has format version %" PRIu64
              ", and this abpg reads versions 1 to %d; it is "
              "damaged or from a later release",
              path, header->version, VERSION);
  RequireHere(header->bytes >= HeaderBytes(header) && header->bytes == about.st_size,
              "%s: the checkpoint is truncated or damaged", path);
  return PETSC_SUCCESS;
}

/* Reads the records from the first to before the last, which lie from `at` on. */
static PetscErrorCode ReadRecords(Solver *solver, int file, const Header *own, int first, int last,
                                  int64_t at) {
  for (int k = first; k < last; at += own->records[k++].count * WORD) {
    const Kept kept = KeptAt(solver, k);
    for (int index = 0; index < PieceCount(kept); index++) {
      const Piece piece = PieceOf(kept, index, at);
      RequireHere(ReadAt(file, piece.values, piece.bytes, piece.offset),
                  "%s: cannot read the checkpoint", solver->settings->checkpoint);
    }
  }
  return PETSC_SUCCESS;
}

/* The stored lambda may have adapted, and goes on unless the user now asks for another. */
static bool KeepsLambda(double earlier, double given) {
  return earlier == given || (isnan(earlier) && isnan(given));
}

/* Format 1 has no probe of the kernel, and its trace a row for each iteration from 0. Neither it
 * nor format 2 knows of earlier tolerances. */
static void Migrate(Header *stored, const Header *own) {
  if (stored->version < 3) stored->finishedRtol = 0;
  if (stored->version > 1) return;
  stored->givenLambda = NAN;
  stored->traceRows = stored->iterations + 1;
  stored->extension = (IdentityExtension){0};
  CopyReals(stored->extension.kernelProbe, own->extension.kernelProbe, 2);
}

/* No hash can tell data that were generated by a transform from the same ones rounded otherwise. */
static PetscErrorCode AllowForRounding(Solver *solver, Identity *stored, const Identity *own) {
  PetscObject source = NULL;
  if (solver->problem->b)
    PetscCall(PetscObjectQuery((PetscObject)solver->problem->b, productOf, &source));
  if (!source || stored->dataHash == own->dataHash) return PETSC_SUCCESS;
  stored->dataHash = own->dataHash;
  Warn(&solver->abpg->warnings, "the generated data are not those of the checkpoint to the last "
                                "bit, and are taken for the same");
  return PETSC_SUCCESS;
}

/* `differing` gets this rank's first column that is another, counted from 1 and negated. */
static PetscErrorCode CompareColumns(const Solver *solver, int file, double *differing) {
  const ColumnIdentity *own = &solver->run->columns;
  const Kept kept = ColumnProbes(solver);
  const Piece piece = PieceOf(kept, 0, sizeof(Header));
  SCRATCH(pool);
  double *stored = NULL;
  PetscCall(PoolNew(&pool, kept.layout->n, &stored));
  RequireHere(ReadAt(file, stored, piece.bytes, piece.offset), "%s: cannot read the checkpoint",
              solver->settings->checkpoint);
  for (PetscInt j = kept.layout->n - 1; j >= 0; j--) {
    const PetscInt column = (kept.layout->rstart + j) / WidthOf(kept.layout) + 1;
    if (fabs(stored[j] - own->probes[j]) > own->tolerances[j]) *differing = -(double)column;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckColumns(Solver *solver, int file) {
  double differing = -INFINITY;
  Together(solver->channel.comm, CompareColumns(solver, file, &differing));
  PetscCall(ChannelMax(&solver->channel, &differing, 1));
  Require(solver->channel.comm, isinf(differing),
          "%s is the checkpoint of another problem or run: it has another matrix A, first in "
          "column %.0f (counting from 1)",
          solver->settings->checkpoint, -differing);
  return PETSC_SUCCESS;
}

/* `file` is -1 if there is none. */
static PetscErrorCode Open(Solver *solver, int *file, Header *stored, Header *own) {
  MPI_Comm comm = solver->channel.comm;
  const char *path = solver->settings->checkpoint;
  *file = open(path, O_RDONLY | O_CLOEXEC);
  const int cause = errno;
  double exists = *file >= 0 || cause != ENOENT;
  uint64_t checksum = 0;
  PetscCall(ChannelMax(&solver->channel, &exists, 1));
  if (exists == 0) return PETSC_SUCCESS;
  errno = cause;
  Together(comm, ReadHeader(path, *file, stored));
  PetscCall(ChannelBroadcast(&solver->channel, stored, sizeof *stored));
  PetscCall(SharedChecksum(&solver->channel, path, checkedFrom, stored->bytes, &checksum));
  Require(comm, checksum == stored->checksum,
          "%s: the checkpoint is damaged: its checksum is wrong", path);
  Describe(solver, own);
  Migrate(stored, own);
  PetscCall(AllowForRounding(solver, &stored->identity, &own->identity));
  const char *difference = IdentityDifference(&stored->identity, &own->identity);
  if (!difference) difference = IdentityExtensionDifference(&stored->extension, &own->extension);
  Require(comm, !difference, "%s is the checkpoint of another problem or run: it has %s", path,
          difference);
  return stored->version >= 4 ? CheckColumns(solver, *file) : PETSC_SUCCESS;
}

PetscErrorCode CheckpointLoadRun(Solver *solver, bool *found) {
  DESCRIPTOR(file) = -1;
  Header stored = {0};
  Header own = {0};
  PetscCall(Open(solver, &file, &stored, &own));
  *found = file >= 0;
  if (!*found) return PETSC_SUCCESS;
  int64_t at = stored.bytes;
  for (int k = solver->keptCount; k < own.recordCount; k++) at -= own.records[k].count * WORD;
  Together(solver->channel.comm,
           ReadRecords(solver, file, &own, solver->keptCount, (int)own.recordCount, at));
  solver->run->finishedRtol = stored.finishedRtol;
  solver->run->earlierSeconds = stored.seconds;
  solver->run->traceRows = stored.traceRows;
  return PETSC_SUCCESS;
}

/* The solver's records are taken only if they are this release's; x always comes first. Before
 * version 4, those of exact total variation ended before its dual variable. */
static int UsableRecords(const Solver *solver, const Header *stored, const Header *own) {
  const int64_t count = stored->recordCount - solver->run->keptCount;
  const bool fewer = stored->version < 4 && PenaltyCouplesProx(&solver->model.penalty) &&
                     count > 0 && count < solver->keptCount;
  const bool alike = (fewer || count == solver->keptCount) &&
                     !memcmp(stored->records, own->records, (size_t)count * sizeof(Record));
  return alike ? (int)count : 1;
}

PetscErrorCode CheckpointLoad(Solver *solver) {
  DESCRIPTOR(file) = -1;
  Header stored = {0};
  Header own = {0};
  const double lambda = solver->lambda;
  PetscCall(Open(solver, &file, &stored, &own));
  if (file < 0) return PETSC_SUCCESS;
  Together(solver->channel.comm,
           ReadRecords(solver, file, &own, 0, UsableRecords(solver, &stored, &own),
                       RecordsStart(&stored)));
  if (!KeepsLambda(stored.givenLambda, own.givenLambda)) solver->lambda = lambda;
  solver->status->iterations = solver->status->resumedAt = (PetscInt)stored.iterations;
  solver->status->fallbacks = (PetscInt)stored.fallbacks;
  solver->channel.products += stored.products;
  solver->channel.passes += stored.passes;
  solver->run->earlierSeconds = stored.seconds;
  solver->run->traceRows = stored.traceRows;
  solver->stale = 1; /* all but x is still that of the start */
  return PETSC_SUCCESS;
}
