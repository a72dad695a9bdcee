/* The checkpoint file; docs/clusters.md gives its format. Vectors are stored in global order, so
 * any number of ranks can read them. */
#include "io/replace.h"
#include "io/shared_file.h"
#include "solver/solver.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { VERSION = 6, WORD = sizeof(double) };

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
  /* From version 5 on. */
  TermIdentities terms;
} Header;

_Static_assert(sizeof(TermIdentities) == 16 + 101 * 56, "another size is another format");

static int64_t HeaderBytes(const Header *header) {
  if (header->version == 1) return offsetof(Header, givenLambda);
  if (header->version == 2) return offsetof(Header, finishedRtol);
  return header->version < 5 ? offsetof(Header, terms) : sizeof *header;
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

/* A record is its parts, one after the other. */
#define FOR_PARTS_OF(kept, part) \
  for (const Kept *part = (kept).parts ? (kept).parts : &(kept); \
       part < ((kept).parts ? (kept).parts + (kept).count : &(kept) + 1); part++)

static int64_t Words(const Kept *part) {
  return (int64_t)part->count * (part->vector ? part->layout->N : 1);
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
                     .finishedRtol = solver->run->finishedRtol,
                     .terms = solver->run->terms};
  memcpy(header->magic, magic, sizeof magic);
  header->bytes = RecordsStart(header);
  for (int k = 0; k < header->recordCount; k++) {
    const Kept kept = KeptAt(solver, k);
    (void)snprintf(header->records[k].name, sizeof header->records[k].name, "%s", kept.name);
    FOR_PARTS_OF (kept, part) header->records[k].count += Words(part);
    header->bytes += header->records[k].count * WORD;
  }
}

/* This rank's part of a record's numbers, or of one of its vectors in the user's order. */
typedef struct {
  double *own, *values; /* the second is a buffer if the layout is permuted */
  size_t bytes;
  int64_t start, offset; /* of the whole, and of the part */
  PetscLayout layout;    /* the user's */
  Pool pool;
} Piece;

static void PieceDestroy(Piece *piece) {
  (void)PetscLayoutDestroy(&piece->layout);
  PoolFree(&piece->pool);
}

#define PIECE(name) __attribute__((cleanup(PieceDestroy))) Piece name = {0}

static int PieceCount(Kept kept) {
  return kept.vector ? kept.count : 1;
}

static PetscErrorCode PieceOpen(Kept kept, int index, int64_t at, Piece *piece) {
  *piece = (Piece){kept.numbers, kept.numbers, (size_t)kept.count * WORD, at, at};
  if (!kept.vector) return PETSC_SUCCESS;
  PetscCall(LayoutOfUser(kept.layout, &piece->layout));
  piece->own = piece->values = *kept.vector + (size_t)index * (size_t)kept.layout->n;
  piece->bytes = (size_t)piece->layout->n * WORD;
  piece->start = at + (int64_t)index * kept.layout->N * WORD;
  piece->offset = piece->start + (int64_t)piece->layout->rstart * WORD;
  if (!LayoutIsPermuted(kept.layout)) return PETSC_SUCCESS;
  return PoolNewAll(kept.layout->comm, &piece->pool, piece->layout->n, &piece->values);
}

static PetscErrorCode CheckWritten(const Solver *solver, int file, int cause) {
  if (!cause && fsync(file) && errno != EINVAL) cause = errno;
  if (!cause) return PETSC_SUCCESS;
  return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write the checkpoint: %s",
              solver->settings->checkpoint, strerror(cause));
}

typedef struct {
  int file, cause; /* of the first failure */
  int64_t at;
  uint64_t checksum; /* of what this rank has written */
} Draft;

static PetscErrorCode WritePart(Channel *channel, const Header *header, const Kept *part,
                                Draft *draft) {
  for (int index = 0; index < PieceCount(*part); index++) {
    PIECE(piece);
    PetscCall(PieceOpen(*part, index, draft->at, &piece));
    if (piece.values != piece.own) PetscCall(LayoutToUser(part->layout, piece.own, piece.values));
    if (!part->vector && channel->rank) continue;
    if (part->vector)
      PetscCall(SharedWrite(channel, draft->file, piece.start, piece.layout, piece.values,
                            &draft->cause));
    if (!part->vector && !draft->cause &&
        !WriteAt(draft->file, piece.values, piece.bytes, draft->at))
      draft->cause = errno;
    draft->checksum ^= PieceChecksum(piece.values, piece.bytes, piece.offset, header->bytes);
  }
  draft->at += Words(part) * WORD;
  return PETSC_SUCCESS;
}

/* Sets the header's checksum from what is in memory. */
static PetscErrorCode WriteDraft(Solver *solver, const char *path, Header *header) {
  Channel *channel = &solver->channel;
  const bool root = channel->rank == 0;
  DESCRIPTOR(file) = open(path, O_WRONLY | O_CLOEXEC);
  Draft draft = {file, file < 0 ? errno : 0, sizeof *header};
  if (root)
    draft.checksum =
        PieceChecksum(&header->bytes, (size_t)(draft.at - checkedFrom), checkedFrom, header->bytes);
  const Kept probes = ColumnProbes(solver);
  PetscCall(WritePart(channel, header, &probes, &draft));
  for (int k = 0; k < header->recordCount; k++) {
    const Kept kept = KeptAt(solver, k);
    FOR_PARTS_OF (kept, part) PetscCall(WritePart(channel, header, part, &draft));
  }
  int cause = draft.cause;
  PetscCallMPI(
      MPI_Allreduce(&draft.checksum, &header->checksum, 1, MPI_UINT64_T, MPI_BXOR, channel->comm));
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

static PetscErrorCode ReadBytes(const Solver *solver, int file, const Piece *piece) {
  RequireHere(ReadAt(file, piece->values, piece->bytes, piece->offset),
              "%s: cannot read the checkpoint", solver->settings->checkpoint);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadPart(const Solver *solver, int file, const Kept *part, int64_t at) {
  for (int index = 0; index < PieceCount(*part); index++) {
    PIECE(piece);
    PetscCall(PieceOpen(*part, index, at, &piece));
    Together(solver->channel.comm, ReadBytes(solver, file, &piece));
    if (piece.values != piece.own) PetscCall(LayoutFromUser(part->layout, piece.values, piece.own));
  }
  return PETSC_SUCCESS;
}

/* Reads the records from the first to before the last, which lie from `at` on. */
static PetscErrorCode ReadRecords(Solver *solver, int file, int first, int last, int64_t at) {
  for (int k = first; k < last; k++) {
    const Kept kept = KeptAt(solver, k);
    FOR_PARTS_OF (kept, part) {
      PetscCall(ReadPart(solver, file, part, at));
      at += Words(part) * WORD;
    }
  }
  return PETSC_SUCCESS;
}

/* The stored lambda may have adapted, and goes on unless the user now asks for another. */
static bool KeepsLambda(double earlier, double given) {
  return earlier == given || (isnan(earlier) && isnan(given));
}

/* Format 1 has no probe of the kernel, and its trace a row for each iteration from 0. Neither it
 * nor format 2 knows of earlier tolerances. Before format 5, the other fields tell all terms. */
static void Migrate(Header *stored, const Header *own) {
  if (stored->version < 5) stored->terms = own->terms.isNew ? (TermIdentities){0} : own->terms;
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
  if (solver->problem->loss.data)
    PetscCall(PetscObjectQuery((PetscObject)solver->problem->loss.data, productOf, &source));
  if (!source || stored->dataHash == own->dataHash) return PETSC_SUCCESS;
  stored->dataHash = own->dataHash;
  Warn(&solver->abpg->warnings, "the generated data are not those of the checkpoint to the last "
                                "bit, and are taken for the same");
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckColumns(Solver *solver, int file, int64_t at) {
  const ColumnIdentity *own = &solver->run->columns;
  Kept kept = ColumnProbes(solver);
  SCRATCH(pool);
  double *stored = NULL;
  double differing = -INFINITY; /* the first column that is another, counted from 1 and negated */
  PetscCall(ModelScratch(&solver->model, &pool, kept.layout->n, &stored));
  kept.vector = &stored;
  PetscCall(ReadPart(solver, file, &kept, at));
  for (PetscInt j = 0; j < kept.layout->n; j++) {
    const PetscInt column = LayoutPlace(kept.layout, j) / WidthOf(kept.layout) + 1;
    if (fabs(stored[j] - own->probes[j]) > own->tolerances[j])
      differing = fmax(differing, -(double)column);
  }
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
  const char *term = TermsDifference(&stored->terms, &own->terms);
  Require(comm, !term || stored->version >= 5,
          "%s is the checkpoint of another problem or run: it has other terms", path);
  Require(comm, !term,
          "%s is the checkpoint of another problem or run: it differs in the term %.*s", path,
          NAME_LENGTH, term);
  return stored->version >= 4 ? CheckColumns(solver, *file, HeaderBytes(stored)) : PETSC_SUCCESS;
}

/* Those that the stored format has. The others stay as they are. */
static int RunRecords(const Run *run, const Header *stored) {
  int count = 0;
  while (count < run->keptCount && (uint64_t)run->kept[count].since <= stored->version) count++;
  return count;
}

PetscErrorCode CheckpointLoadRun(Solver *solver, bool *found) {
  DESCRIPTOR(file) = -1;
  Header stored = {0};
  Header own = {0};
  PetscCall(Open(solver, &file, &stored, &own));
  *found = file >= 0;
  if (!*found) return PETSC_SUCCESS;
  const int count = RunRecords(solver->run, &stored);
  const int end = solver->keptCount + count;
  Require(solver->channel.comm,
          stored.recordCount > count && stored.recordCount <= MOST_KEPT &&
              !memcmp(stored.records + stored.recordCount - count, own.records + solver->keptCount,
                      (size_t)count * sizeof(Record)),
          "%s is the checkpoint of another problem or run: it has another series of weights",
          solver->settings->checkpoint);
  int64_t at = stored.bytes;
  for (int k = solver->keptCount; k < end; k++) at -= own.records[k].count * WORD;
  PetscCall(ReadRecords(solver, file, solver->keptCount, end, at));
  solver->run->finishedRtol = stored.finishedRtol;
  solver->run->earlierSeconds = stored.seconds;
  solver->run->traceRows = stored.traceRows;
  return PETSC_SUCCESS;
}

/* The solver's records are taken only if they are this release's; x always comes first. Before
 * version 4, those of exact total variation ended before its dual variable. */
static int UsableRecords(const Solver *solver, const Header *stored, const Header *own) {
  const int64_t count = stored->recordCount - RunRecords(solver->run, stored);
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
  PetscCall(
      ReadRecords(solver, file, 0, UsableRecords(solver, &stored, &own), RecordsStart(&stored)));
  if (!KeepsLambda(stored.givenLambda, own.givenLambda)) solver->lambda = lambda;
  solver->status->iterations = solver->status->resumedAt = (PetscInt)stored.iterations;
  solver->status->fallbacks = (PetscInt)stored.fallbacks;
  solver->channel.products += stored.products;
  solver->channel.passes += stored.passes;
  solver->run->earlierSeconds = stored.seconds;
  solver->run->traceRows = stored.traceRows;
  for (int k = 0; k < solver->model.penalty.coupledCount; k++)
    solver->model.penalty.coupled[k]->remeasures = true;
  solver->stale = MOST_STALE_STEPS; /* all but x is still that of the start */
  return PETSC_SUCCESS;
}
