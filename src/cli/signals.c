/* The signals that stop a solve. */
#include "cli/cli.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

static volatile sig_atomic_t stopRequested;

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
