/* The checkpoint file; docs/clusters.md gives its format. Vectors are stored in global order, so
 * any number of ranks can read them. */
#include "io/replace.h"
#include "io/shared_file.h"
#include "solver/identity.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { VERSION = 2, WORD = sizeof(double) };

static const char magic[8] = {'A', 'B', 'P', 'G', 'C', 'K', 'P', 'T'};

typedef struct {
  char name[16];
  int64_t count; /* of doubles */
} Record;

typedef struct CheckpointHeader {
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
  IdentityExtension extension;
} Header;

static int64_t HeaderBytes(const Header *header) {
  return header->version == 1 ? offsetof(Header, givenLambda) : sizeof *header;
}

static const int64_t checkedFrom = offsetof(Header, bytes);

static PetscErrorCode Describe(Solver *solver, Header *header) {
  const AbpgStatus *status = solver->status;
  *header = (Header){.version = VERSION,
                     .bytes = sizeof *header,
                     .iterations = (double)status->iterations,
                     .fallbacks = (double)status->fallbacks,
                     .products = solver->channel.products,
                     .passes = solver->channel.passes,
                     .seconds = status->totalSeconds,
                     .recordCount = solver->keptCount,
                     .givenLambda = solver->settings->lambda};
  memcpy(header->magic, magic, sizeof magic);
  for (int k = 0; k < solver->keptCount; k++) {
    const Kept *kept = &solver->kept[k];
    (void)snprintf(header->records[k].name, sizeof header->records[k].name, "%s", kept->name);
    header->records[k].count = kept->vector ? solver->model.op->columnLayout->N : kept->count;
    header->bytes += header->records[k].count * WORD;
  }
  if (!solver->header) {
    Header *first = NULL;
    PetscCall(ModelNew(&solver->model, 1, &first));
    PetscCall(IdentityMeasure(solver, &first->identity, &first->extension));
    solver->header = first;
  }
  header->identity = solver->header->identity;
  header->extension = solver->header->extension;
  return PETSC_SUCCESS;
}

/* This rank's part of a record that starts at `offset`. */
typedef struct {
  double *values;
  size_t bytes;
  int64_t offset;
} Piece;

static Piece PieceOf(const Solver *solver, const Kept *kept, int64_t offset) {
  const Model *model = &solver->model;
  if (!kept->vector) return (Piece){kept->numbers, (size_t)kept->count * WORD, offset};
  return (Piece){*kept->vector, (size_t)model->columns * WORD,
                 offset + (int64_t)model->op->columnLayout->rstart * WORD};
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
  PetscLayout layout = solver->model.op->columnLayout;
  const bool root = channel->rank == 0;
  DESCRIPTOR(file) = open(draft, O_WRONLY | O_CLOEXEC);
  int cause = file < 0 ? errno : 0;
  int64_t at = sizeof *header;
  uint64_t checksum =
      root ? PieceChecksum(&header->bytes, (size_t)(at - checkedFrom), checkedFrom, header->bytes)
           : 0;
  for (int k = 0; k < solver->keptCount; at += header->records[k++].count * WORD) {
    const Kept *kept = &solver->kept[k];
    const Piece piece = PieceOf(solver, kept, at);
    if (kept->vector) PetscCall(SharedWrite(channel, file, at, layout, piece.values, &cause));
    if (!kept->vector && root && !cause && !WriteAt(file, piece.values, piece.bytes, at))
      cause = errno;
    if (kept->vector || root)
      checksum ^= PieceChecksum(piece.values, piece.bytes, piece.offset, header->bytes);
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
  PetscCall(Describe(solver, &header));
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

/* The method's state is taken only if its layout is this release's; x always comes first. */
static PetscErrorCode ReadRecords(Solver *solver, int file, Header *stored, const Header *own) {
  const bool alike = !memcmp(stored->records, own->records, sizeof own->records);
  int64_t at = HeaderBytes(stored);
  for (int k = 0; k < (alike ? solver->keptCount : 1); at += own->records[k++].count * WORD) {
    const Piece piece = PieceOf(solver, &solver->kept[k], at);
    RequireHere(ReadAt(file, piece.values, piece.bytes, piece.offset),
                "%s: cannot read the checkpoint", solver->settings->checkpoint);
  }
  return PETSC_SUCCESS;
}

/* The stored lambda may have adapted, and goes on unless the user now asks for another. */
static bool KeepsLambda(const Header *stored, double given) {
  const double earlier = stored->version > 1 ? stored->givenLambda : NAN;
  return earlier == given || (isnan(earlier) && isnan(given));
}

PetscErrorCode CheckpointLoad(Solver *solver) {
  MPI_Comm comm = solver->channel.comm;
  const char *path = solver->settings->checkpoint;
  DESCRIPTOR(file) = open(path, O_RDONLY | O_CLOEXEC);
  const int cause = errno;
  double exists = file >= 0 || cause != ENOENT;
  PetscCall(ChannelMax(&solver->channel, &exists, 1));
  if (exists == 0) return PETSC_SUCCESS;
  Header stored;
  Header own;
  uint64_t checksum = 0;
  errno = cause;
  Together(comm, ReadHeader(path, file, &stored));
  PetscCall(ChannelBroadcast(&solver->channel, &stored, sizeof stored));
  PetscCall(SharedChecksum(&solver->channel, path, checkedFrom, stored.bytes, &checksum));
  Require(comm, checksum == stored.checksum, "%s: the checkpoint is damaged: its checksum is wrong",
          path);
  PetscCall(Describe(solver, &own));
  const char *difference = IdentityDifference(&stored.identity, &own.identity);
  if (!difference && stored.version > 1)
    difference = IdentityExtensionDifference(&stored.extension, &own.extension);
  Require(comm, !difference, "%s is the checkpoint of another problem or run: it has %s", path,
          difference);
  const double lambda = solver->lambda;
  Together(comm, ReadRecords(solver, file, &stored, &own));
  if (!KeepsLambda(&stored, own.givenLambda)) solver->lambda = lambda;
  solver->status->iterations = solver->status->resumedAt = (PetscInt)stored.iterations;
  solver->status->fallbacks = (PetscInt)stored.fallbacks;
  solver->channel.products += stored.products;
  solver->channel.passes += stored.passes;
  solver->earlierSeconds = stored.seconds;
  solver->stale = 1; /* all but x is still that of the start */
  return PETSC_SUCCESS;
}
