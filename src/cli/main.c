/* The program's entry: help, the choice of subcommand, and one message for an error. */
#include "cli/cli.h"

#include <unistd.h>

static const Command *const commands[] = {&solveCommand,   &applyCommand, &generateCommand,
                                          &convertCommand, &infoCommand,  &reproduceCommand,
                                          &scalingCommand, &mergeCommand, &fbpCommand};

static const char overview[] =
    "abpg " ABPG_VERSION
    ": solves large inverse problems, min loss(Ax) + penalties, on MPI ranks.\n"
    "\n"
    "usage: [mpirun -n N] abpg COMMAND [options]\n"
    "\n"
    "  solve      solve a problem from files, or a generated one\n"
    "  apply      multiply by A: to predict, or to simulate data\n"
    "  fbp        filtered back-projection: a quick look at a CT scan\n"
    "  generate   write a test problem\n"
    "  convert    copy an array to another format\n"
    "  info       show a file's arrays and the memory that they need\n"
    "  merge      combine the errors of several runs\n"
    "  reproduce  run the experiments of the ABPG-VMAW paper\n"
    "  scaling    tabulate speed-up and efficiency from reports\n"
    "\n"
    "example:\n"
    "  abpg generate lp -o demo\n"
    "  mpirun -n 2 abpg solve -A demo/A.npy -b demo/b.npy -lp 0.1 -p 1.2 -o x.npy\n"
    "\n"
    "'abpg COMMAND -help' lists a command's options.\n";

static char firstError[2048];

static bool IsWord(const char *word, const char *name) {
  const char *bare = word + strspn(word, "-");
  return !strcasecmp(bare, name) || (word[0] == '-' && bare[0] == name[0] && !bare[1]);
}

static const Command *CommandNamed(const char *name) {
  for (int k = 0; k < COUNT(commands); k++) {
    if (!strcasecmp(name, commands[k]->name)) return commands[k];
  }
  return NULL;
}

/* The text that the command line asks for in place of a run, or NULL. */
static const char *RequestedText(int argc, char **argv) {
  bool hasTerms = false;
  if (argc < 2) return overview;
  for (int k = 1; k < argc; k++) hasTerms |= !strcasecmp(argv[k], "-terms");
  for (int k = 1; k < argc; k++) {
    const bool isWeight = hasTerms && k + 1 < argc && argv[k + 1][0] != '-';
    if (k > 1 && (argv[k][0] != '-' || isWeight)) continue;
    if (IsWord(argv[k], "version")) return "abpg " ABPG_VERSION "\n";
    if (!IsWord(argv[k], "help")) continue;
    const Command *command = CommandNamed(argv[k == 1 && argc > 2 ? 2 : 1]);
    const bool more = command && command->moreHelp && !strcasecmp(argv[argc - 1], "more");
    return more ? command->moreHelp : command ? command->help : overview;
  }
  return NULL;
}

/* An error on some ranks only cannot be unwound, since the others may be waiting. */
static PetscErrorCode KeepError(MPI_Comm comm, int line, const char *function, const char *file,
                                PetscErrorCode code, PetscErrorType type, const char *message,
                                void *context) {
  int involved = 0;
  int ranks = 0;
  if (type != PETSC_ERROR_INITIAL || firstError[0]) return code;
  if (!message || !message[0]) message = "a call into PETSc failed";
  const bool adds = optionBeingRead && !strstr(message, optionBeingRead);
  (void)snprintf(firstError, sizeof firstError, "%s%s%s", adds ? optionBeingRead : "",
                 adds ? ": " : "", message);
  (void)MPI_Comm_size(comm, &involved);
  (void)MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  if (involved == ranks) return code;
  (void)fprintf(stderr, "abpg: %s\n", firstError);
  (void)MPI_Abort(MPI_COMM_WORLD, EXIT_FAILED);
  return code;
}

static PetscErrorCode Dispatch(int argc, char **argv, Arguments *arguments, int *exitCode) {
  const char *names[COUNT(commands) + 1] = {0};
  PetscInt index = 0;
  for (int k = 0; k < COUNT(commands); k++) names[k] = commands[k]->name;
  PetscCall(AbpgParseChoice(WORLD, "command", argv[1][0] == '-' ? NULL : argv[1], names, &index));
  if (commands[index] == &solveCommand) (void)LaunchCatchSignals();
  PetscCall(ReadersRestoreNames(argc, argv));
  if (commands[index]->list) PetscCall(commands[index]->list());
  PetscCall(OptionsCheck(commands[index], argc, argv, arguments));
  PetscCall(LaunchCheck());
  PetscCall(ProtectOptions(commands[index]->files));
  return commands[index]->run(*arguments, exitCode);
}

/* PETSc reads these files before an error handler can be set. */
static bool OptionsFilesExist(int argc, char **argv) {
  for (int k = 1; k < argc; k++) {
    if (strcasecmp(argv[k], "-options_file") != 0 || (k + 1 < argc && !access(argv[k + 1], R_OK)))
      continue;
    (void)snprintf(firstError, sizeof firstError, "-options_file: cannot read '%s'",
                   k + 1 < argc ? argv[k + 1] : "");
    return false;
  }
  return true;
}

static void PrintError(void) {
  MakePrintable(firstError);
  const bool advises = memoryAdvice && strstr(firstError, "of memory");
  if (IsRoot())
    (void)fprintf(stderr, "abpg: %s%s\n",
                  firstError[0] ? firstError : "a call into MPI or PETSc failed",
                  advises ? memoryAdvice : "");
}

static int Run(int argc, char **argv) {
  Arguments arguments = {0};
  int exitCode = 0;
  if (!OptionsFilesExist(argc, argv)) return PrintError(), EXIT_USAGE;
  if (PetscInitialize(&argc, &argv, NULL, NULL)) return EXIT_USAGE;
  if (PetscPushErrorHandler(KeepError, NULL)) return EXIT_FAILED;
  (void)signal(SIGPIPE, SIG_IGN);
  const PetscErrorCode code = Dispatch(argc, argv, &arguments, &exitCode);
  free((void *)arguments.words);
  if (code) PrintError();
  /* Bad usage changes no file, and PETSc would still write the profile's. */
  if (code == PETSC_ERR_USER_INPUT) (void)PetscOptionsClearValue(NULL, "-log_view");
  if (PetscPopErrorHandler() || PetscFinalize()) return EXIT_FAILED;
  return !code ? exitCode : code == PETSC_ERR_USER_INPUT ? EXIT_USAGE : EXIT_FAILED;
}

int main(int argc, char **argv) {
  const char *text = RequestedText(argc, argv);
  if (text) return LaunchRank() == 0 && fputs(text, stdout) < 0 ? EXIT_FAILED : 0;
  if (CommandNamed(argv[1]) == &solveCommand) (void)LaunchCatchSignals();
  LaunchPrepare();
  if (MPI_Init(&argc, &argv)) return EXIT_FAILED;
  const int exitCode = Run(argc, argv);
  return MPI_Finalize() ? EXIT_FAILED : exitCode;
}
