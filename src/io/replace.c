#include "io/replace.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

PetscErrorCode ReplacementBegin(const char *path, bool reuseDraft, Replacement *replacement) {
  struct stat about;
  *replacement = (Replacement){.shown = path};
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

PetscErrorCode ReplacementCommit(Replacement *replacement) {
  if (replacement->direct) return PETSC_SUCCESS;
  if (!Flush(replacement->draft) || rename(replacement->draft, replacement->target)) {
    return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write: %s", replacement->shown,
                strerror(errno));
  }
  (void)Flush(dirname(replacement->draft));
  replacement->draft[0] = 0;
  return PETSC_SUCCESS;
}

void ReplacementAbandon(Replacement *replacement) {
  if (!replacement->direct && replacement->draft[0]) (void)unlink(replacement->draft);
}
