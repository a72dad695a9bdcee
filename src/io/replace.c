#include "io/replace.h"

#include "base/pool.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

PetscErrorCode ReplacementBegin(const char *path, bool urgent, Replacement *replacement) {
  struct stat about;
  *replacement = (Replacement){.shown = path, .urgent = urgent};
  RequireHere(path && path[0] && strlen(path) < PATH_MAX,
              "an output file's name is empty or too long");
  const bool exists = !stat(path, &about);
  RequireHere(!exists || !S_ISDIR(about.st_mode), "%s: cannot write: it is a directory", path);
  RequireHere(!exists || !access(path, W_OK), "%s: cannot write: %s", path, strerror(errno));
  replacement->direct = exists && (!S_ISREG(about.st_mode) || !strncmp(path, "/dev/std", 8));
  if (replacement->direct || !realpath(path, replacement->target)) {
    (void)snprintf(replacement->target, sizeof replacement->target, "%s", path);
  }
  (void)snprintf(replacement->draft, sizeof replacement->draft, "%s", replacement->target);
  if (replacement->direct) return PETSC_SUCCESS;
  DraftName(replacement->target, replacement->draft);
  const int file = open(replacement->draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  RequireHere(file >= 0, "%s: cannot write: %s", path, strerror(errno));
  if (exists) (void)fchmod(file, about.st_mode & 0777U);
  (void)close(file);
  return PETSC_SUCCESS;
}

static bool Flush(const char *path) {
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  const bool flushed = file >= 0 && (!fsync(file) || errno == EINVAL);
  if (file >= 0) (void)close(file);
  return flushed;
}

typedef struct Waiting {
  struct Waiting *earlier;
  Replacement file;
  char backup[DRAFT_LENGTH]; /* a link to the file that was replaced, or empty */
  bool existed, renamed;
} Waiting;

static struct {
  bool holds;
  Pool pool;
  Waiting *last;
} held;

static PetscErrorCode FailToWrite(const Replacement *replacement) {
  return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write: %s", replacement->shown,
              strerror(errno));
}

static PetscErrorCode Rename(Replacement *replacement) {
  if (rename(replacement->draft, replacement->target)) return FailToWrite(replacement);
  (void)Flush(dirname(replacement->draft));
  replacement->draft[0] = 0;
  return PETSC_SUCCESS;
}

PetscErrorCode ReplacementCommit(Replacement *replacement) {
  Waiting *waiting = NULL;
  if (replacement->direct) return PETSC_SUCCESS;
  if (!Flush(replacement->draft)) return FailToWrite(replacement);
  if (!held.holds || replacement->urgent) return Rename(replacement);
  PetscCall(PoolNew(&held.pool, 1, &waiting));
  *waiting = (Waiting){held.last, *replacement};
  PetscCall(PoolCopyText(&held.pool, replacement->shown, &waiting->file.shown));
  held.last = waiting;
  replacement->draft[0] = 0;
  return PETSC_SUCCESS;
}

bool ReplacementsHold(void) {
  const bool already = held.holds;
  held.holds = true;
  return already;
}

/* In the order of the commits, so that the last one of a target stands. The old files are linked to
 * first, since a later rename may fail. */
static PetscErrorCode RenameInOrder(Waiting *waiting, bool isLast) { /* NOLINT(misc-no-recursion) */
  if (!waiting) return PETSC_SUCCESS;
  PetscCall(RenameInOrder(waiting->earlier, false));
  waiting->existed = !access(waiting->file.target, F_OK);
  if (waiting->existed && !isLast) DraftName(waiting->file.target, waiting->backup);
  if (waiting->backup[0] && link(waiting->file.target, waiting->backup)) waiting->backup[0] = 0;
  PetscCall(Rename(&waiting->file));
  waiting->renamed = true;
  return PETSC_SUCCESS;
}

PetscErrorCode ReplacementsRelease(bool keep) {
  const PetscErrorCode code = keep ? RenameInOrder(held.last, true) : PETSC_SUCCESS;
  for (Waiting *waiting = held.last; waiting; waiting = waiting->earlier) {
    const bool undoes = code && waiting->renamed;
    if (undoes && !waiting->existed) (void)unlink(waiting->file.target);
    if (undoes && waiting->backup[0]) (void)rename(waiting->backup, waiting->file.target);
    if (waiting->backup[0]) (void)unlink(waiting->backup);
    ReplacementAbandon(&waiting->file);
  }
  PoolFree(&held.pool);
  held.last = NULL;
  held.holds = false;
  return code;
}

void ReplacementAbandon(Replacement *replacement) {
  if (!replacement->direct && replacement->draft[0]) (void)unlink(replacement->draft);
}
