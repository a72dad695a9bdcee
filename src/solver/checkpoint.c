/* The checkpoint file; docs/clusters.md gives its format. Vectors are stored in global order, so
 * any number of ranks can read them, and each rank writes and reads its own part. */
#include "io/replace.h"
#include "solver/identity.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

enum { VERSION = 1, PIECE = 1 << 20 };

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
} Header;

static const int64_t checkedFrom = offsetof(Header, bytes);

static void CloseFile(const int *file) {
  if (*file >= 0) (void)close(*file);
}

#define DESCRIPTOR(name) __attribute__((cleanup(CloseFile))) int name

static bool Transfer(int file, bool writing, void *data, size_t bytes, int64_t offset) {
  for (size_t done = 0; done < bytes;) {
    char *at = (char *)data + done;
    const ssize_t count = writing ? pwrite(file, at, bytes - done, offset + (int64_t)done)
                                  : pread(file, at, bytes - done, offset + (int64_t)done);
    if (count <= 0 && !(count < 0 && errno == EINTR)) return false;
    done += (size_t)PetscMax(count, 0);
  }
  return true;
}

/* A CRC is linear, so the file's is the exclusive or of its pieces', each shifted to the end. */
static uint64_t PieceChecksum(const Header *header, const void *data, size_t bytes,
                              int64_t offset) {
  return crc32_combine(crc32_z(0, data, bytes), 0, header->bytes - offset - (int64_t)bytes);
}

static PetscErrorCode Describe(Solver *solver, Header *header) {
  const AbpgStatus *status = solver->status;
  *header = (Header){.version = VERSION,
                     .bytes = sizeof *header,
                     .iterations = (double)status->iterations,
                     .fallbacks = (double)status->fallbacks,
                     .products = solver->model.products,
                     .passes = solver->model.passes,
                     .seconds = status->totalSeconds,
                     .recordCount = solver->keptCount};
  memcpy(header->magic, magic, sizeof magic);
  for (int k = 0; k < solver->keptCount; k++) {
    const Kept *kept = &solver->kept[k];
    (void)snprintf(header->records[k].name, sizeof header->records[k].name, "%s", kept->name);
    header->records[k].count = kept->vector ? solver->model.globalColumns : kept->count;
    header->bytes += header->records[k].count * (int64_t)sizeof(double);
  }
  if (!solver->identity) {
    PetscCall(ModelNew(&solver->model, 1, &solver->identity));
    PetscCall(IdentityMeasure(solver, solver->identity));
  }
  header->identity = *solver->identity;
  return PETSC_SUCCESS;
}

/* Writes or reads this rank's part of the first `count` records; rank 0 writes the shared ones. */
static bool TransferRecords(Solver *solver, int file, bool writing, int count, Header *header) {
  int64_t offset = sizeof *header;
  for (int k = 0; k < count; k++) {
    const Kept *kept = &solver->kept[k];
    double *data = kept->vector ? *kept->vector : kept->numbers;
    const PetscInt length = kept->vector                      ? solver->model.columns
                            : writing && solver->channel.rank ? 0
                                                              : kept->count;
    const size_t bytes = (size_t)length * sizeof(double);
    const int64_t at =
        offset + (kept->vector ? solver->model.firstColumn : 0) * (int64_t)sizeof(double);
    if (!Transfer(file, writing, data, bytes, at)) return false;
    if (writing) header->checksum ^= PieceChecksum(header, data, bytes, at);
    offset += header->records[k].count * (int64_t)sizeof(double);
  }
  return true;
}

static PetscErrorCode FailToWrite(const Solver *solver) {
  return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write the checkpoint: %s",
              solver->settings->checkpoint, strerror(errno));
}

static PetscErrorCode WriteRecords(Solver *solver, const char *draft, Header *header) {
  DESCRIPTOR(file) = open(draft, O_WRONLY | O_CLOEXEC);
  const bool written = file >= 0 && TransferRecords(solver, file, true, solver->keptCount, header);
  return written && (!fsync(file) || errno == EINVAL) ? PETSC_SUCCESS : FailToWrite(solver);
}

static PetscErrorCode WriteHeader(const Solver *solver, Replacement *replacement, Header *header) {
  DESCRIPTOR(file) = open(replacement->draft, O_WRONLY | O_CLOEXEC);
  header->checksum ^=
      PieceChecksum(header, &header->bytes, sizeof *header - (size_t)checkedFrom, checkedFrom);
  if (file < 0 || !Transfer(file, true, header, sizeof *header, 0)) return FailToWrite(solver);
  return ReplacementCommit(replacement);
}

PetscErrorCode CheckpointSave(Solver *solver) {
  REPLACEMENT(replacement);
  MPI_Comm comm = solver->channel.comm;
  const bool root = solver->channel.rank == 0;
  Header header;
  char draft[sizeof replacement.draft];
  PetscCall(Describe(solver, &header));
  Together(comm, root ? ReplacementBegin(solver->settings->checkpoint, true, &replacement)
                      : PETSC_SUCCESS);
  memcpy(draft, replacement.draft, sizeof draft);
  PetscCallMPI(MPI_Bcast(draft, sizeof draft, MPI_CHAR, 0, comm));
  Together(comm, WriteRecords(solver, draft, &header));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &header.checksum, 1, MPI_UINT64_T, MPI_BXOR, comm));
  Together(comm, root ? WriteHeader(solver, &replacement, &header) : PETSC_SUCCESS);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadHeader(const char *path, int file, Header *header) {
  struct stat about;
  *header = (Header){0};
  RequireHere(file >= 0 && !fstat(file, &about), "%s: %s", path, strerror(errno));
  const bool whole = Transfer(file, false, header, sizeof *header, 0);
  RequireHere(!memcmp(header->magic, magic, sizeof magic), "%s is not an abpg checkpoint", path);
  RequireHere(header->version == VERSION,
              "%s: the checkpoint has format version %" PRIu64
              ", and this abpg reads version %d; it is "
              "damaged or from a later release",
              path, header->version, VERSION);
  RequireHere(whole && header->bytes == about.st_size, "%s: the checkpoint is truncated or damaged",
              path);
  return PETSC_SUCCESS;
}

static PetscErrorCode ChecksumShare(const Solver *solver, int file, const Header *header,
                                    uint64_t *checksum) {
  const Channel *channel = &solver->channel;
  const int64_t end =
      checkedFrom + EvenStart(header->bytes - checkedFrom, channel->rank + 1, channel->size);
  SCRATCH(pool);
  char *piece = NULL;
  PetscCall(PoolNew(&pool, PIECE, &piece));
  for (int64_t at =
           checkedFrom + EvenStart(header->bytes - checkedFrom, channel->rank, channel->size);
       at < end; at += PIECE) {
    const size_t bytes = (size_t)PetscMin(PIECE, end - at);
    RequireHere(Transfer(file, false, piece, bytes, at), "%s: cannot read the checkpoint",
                solver->settings->checkpoint);
    *checksum ^= PieceChecksum(header, piece, bytes, at);
  }
  return PETSC_SUCCESS;
}

/* The method's state is taken only if its layout is this release's; x always comes first. */
static PetscErrorCode ReadRecords(Solver *solver, int file, Header *stored, const Header *own) {
  const bool alike = !memcmp(stored->records, own->records, sizeof own->records);
  RequireHere(TransferRecords(solver, file, false, alike ? solver->keptCount : 1, stored),
              "%s: cannot read the checkpoint", solver->settings->checkpoint);
  return PETSC_SUCCESS;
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
  Together(comm, ChecksumShare(solver, file, &stored, &checksum));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &checksum, 1, MPI_UINT64_T, MPI_BXOR, comm));
  Require(comm, checksum == stored.checksum, "%s: the checkpoint is damaged: its checksum is wrong",
          path);
  PetscCall(Describe(solver, &own));
  const char *difference = IdentityDifference(&stored.identity, &own.identity);
  Require(comm, !difference, "%s is the checkpoint of another problem or run: it has %s", path,
          difference);
  Together(comm, ReadRecords(solver, file, &stored, &own));
  solver->status->iterations = solver->status->resumedAt = (PetscInt)stored.iterations;
  solver->status->fallbacks = (PetscInt)stored.fallbacks;
  solver->model.products += stored.products;
  solver->model.passes += stored.passes;
  solver->earlierSeconds = stored.seconds;
  return SolverRefresh(solver);
}
