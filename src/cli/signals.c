/* The signals that stop a solve. */
#include "cli/cli.h"

static volatile sig_atomic_t stopRequested;

static void RequestStop(int number) {
  stopRequested = number;
}

const volatile sig_atomic_t *LaunchCatchSignals(void) {
  struct sigaction action = {.sa_handler = RequestStop, .sa_flags = SA_RESTART};
  (void)sigaction(SIGUSR1, &action, NULL);
  (void)sigaction(SIGTERM, &action, NULL);
  action.sa_flags = (int)(SA_RESTART | SA_RESETHAND);
  (void)sigaction(SIGINT, &action, NULL);
  return &stopRequested;
}
