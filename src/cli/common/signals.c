/* The signals that stop a solve. */
#include "cli/cli.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

/* A short load is finished, so that the run still leaves a checkpoint. */
enum { LOADING_GRACE_SECONDS = 2 };

static volatile sig_atomic_t stopRequested, loading, speaks;

/* mpirun stops reading before it passes a signal on. A write that waits for it would wait until the
 * kill, so the rest of that output is dropped. */
static void Unblock(int output) {
  struct pollfd room = {output, POLLOUT};
  if (poll(&room, 1, 0) != 0) return;
  const int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
  if (nowhere >= 0) (void)dup2(nowhere, output);
  if (nowhere >= 0) (void)close(nowhere);
}

static void RequestStop(int number) {
  const int cause = errno;
  if (loading && !stopRequested) (void)alarm(LOADING_GRACE_SECONDS);
  stopRequested = number;
  Unblock(STDOUT_FILENO);
  Unblock(STDERR_FILENO);
  errno = cause;
}

const volatile sig_atomic_t *LaunchCatchSignals(void) {
  struct sigaction action = {.sa_handler = RequestStop, .sa_flags = SA_RESTART};
  (void)sigaction(SIGUSR1, &action, NULL);
  (void)sigaction(SIGTERM, &action, NULL);
  action.sa_flags = (int)(SA_RESTART | SA_RESETHAND);
  (void)sigaction(SIGINT, &action, NULL);
  return &stopRequested;
}

/* A reader cannot be unwound from here, and no file has changed yet. */
static void LeaveLoading(int number) {
  static const char message[] = "abpg: stopped by a signal while loading; no file has changed\n";
  if (!loading) return;
  if (speaks) (void)!write(STDERR_FILENO, message, sizeof message - 1);
  _exit(EXIT_INTERRUPTED);
}

void LaunchSetLoading(bool isLoading) {
  const struct sigaction action = {.sa_handler = LeaveLoading, .sa_flags = SA_RESTART};
  (void)sigaction(SIGALRM, &action, NULL);
  speaks = IsRoot();
  loading = isLoading;
  (void)alarm(isLoading && stopRequested ? LOADING_GRACE_SECONDS : 0);
}
