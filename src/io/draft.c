#include "io/draft.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#include <zlib.h>

/* Longer names are cut, so that the draft's fits. */
enum { LONGEST_STEM = NAME_MAX - 48 };

/* A writer on another host cannot be asked, and counts as gone after so long without a write. */
enum { PATIENCE_SECONDS = 6 * 3600 };

/* Tells apart the places in which a process number means something: hosts, and their containers. */
static unsigned long Host(void) {
  char name[HOST_NAME_MAX + 1 + 64] = "";
  (void)gethostname(name, HOST_NAME_MAX);
  const ssize_t more = readlink("/proc/self/ns/pid", name + strlen(name), 63);
  return crc32(more > 0, (const unsigned char *)name, (unsigned)strlen(name));
}

static int FolderLength(const char *path) {
  const char *slash = strrchr(path, '/');
  return slash ? (int)(slash + 1 - path) : 0;
}

void DraftName(const char *target, char draft[DRAFT_LENGTH]) {
  static unsigned long long last;
  struct timespec now = {0};
  (void)clock_gettime(CLOCK_REALTIME, &now);
  const unsigned long long microseconds =
      1000000ULL * (unsigned long long)now.tv_sec + (unsigned long long)now.tv_nsec / 1000;
  last = microseconds > last ? microseconds : last + 1;
  (void)snprintf(draft, DRAFT_LENGTH, "%.*s.%08lx-%x-%llx.partial",
                 FolderLength(target) + LONGEST_STEM, target, Host(), (unsigned)getpid(), last);
}

/* A killed process that no parent has waited for still has its number. */
static bool HasEnded(pid_t process) {
  char text[512];
  if (kill(process, 0)) return errno == ESRCH;
  (void)snprintf(text, sizeof text, "/proc/%d/stat", (int)process);
  FILE *file = fopen(text, "re");
  const char *state = file && fgets(text, sizeof text, file) ? strrchr(text, ')') : NULL;
  if (file) (void)fclose(file);
  return state && !strncmp(state, ") Z", 3);
}

/* `suffix` is what follows the target's name. */
static bool IsStale(const char *suffix, const struct stat *about) {
  char host[9];
  char process[9];
  int end = 0;
  (void)sscanf(suffix, ".%8[0-9a-f]-%8[0-9a-f]-%*16[0-9a-f].partial%n", host, process, &end);
  if (!end || suffix[end] || strlen(host) != 8 || !S_ISREG(about->st_mode)) return false;
  const pid_t writer = (pid_t)strtol(process, NULL, 16);
  if (strtoul(host, NULL, 16) == Host() && writer > 0 && HasEnded(writer)) return true;
  return time(NULL) - about->st_mtime > PATIENCE_SECONDS;
}

void DraftsClearStale(const char *target) {
  char path[PATH_MAX + 1];
  const char *name = target + FolderLength(target);
  const size_t stem = strnlen(name, LONGEST_STEM);
  (void)snprintf(path, sizeof path, "%.*s.", FolderLength(target), target);
  DIR *folder = opendir(path);
  for (const struct dirent *entry; folder && (entry = readdir(folder));) {
    struct stat about;
    if (!strncmp(entry->d_name, name, stem) &&
        !fstatat(dirfd(folder), entry->d_name, &about, AT_SYMLINK_NOFOLLOW) &&
        IsStale(entry->d_name + stem, &about))
      (void)unlinkat(dirfd(folder), entry->d_name, 0);
  }
  if (folder) (void)closedir(folder);
}
