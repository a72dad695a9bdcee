/* What the program's subcommands share. The program uses the library's public interface alone. */
#pragma once

#include "base/compat.h"

#include <abpg.h>

#define WORLD PETSC_COMM_WORLD

enum { EXIT_USAGE = 2, EXIT_UNFINISHED = 3, EXIT_FAILED = 4, EXIT_INTERRUPTED = 75 };
enum { TEXT_LENGTH = PETSC_MAX_PATH_LEN + 256, OPTION_LENGTH = 64 };

/* The words of the command line that are not options. */
typedef struct {
  int count;
  const char **words;
} Arguments;

typedef enum { INPUT, INPUT_OR_NUMBER, OUTPUT } FileRole;

/* An option whose value is a file. A list of them ends with one without a name. */
typedef struct {
  const char *name;
  FileRole role;
  bool prefixed;          /* the solver takes it too, with -abpg_, and that spelling counts */
  const char *mayReplace; /* the one input that this output may be */
} FileOption;

/* What may follow a term's name in an option. The files come first. */
enum {
  TERM_OPERATOR,
  TERM_PRECISION,
  TERM_WEIGHTS,
  TERM_REFERENCE,
  TERM_GROUPS,
  TERM_DATA,
  TERM_SIGMA,
  TERM_OFFSET,
  TERM_FILES,
  TERM_PARTS = TERM_FILES + 6
};
enum { MOST_TERMS = 100 };

typedef struct {
  const char *name;
  bool isFile;
  FileRole role;
} TermPart;

typedef struct {
  char weight[OPTION_LENGTH]; /* the name, after a dash */
  char parts[TERM_PARTS][OPTION_LENGTH];
} TermOptions;

extern const TermPart termParts[TERM_PARTS];

/* The options of `abpg solve`, once they are listed: each term's, all files, and all others. */
extern TermOptions termOptions[MOST_TERMS];
extern int termCount;
extern FileOption solveFiles[];
extern const char *solveOptions[];
PetscErrorCode ListSolveOptions(void);
/* Adds those of -terms to a solver. */
PetscErrorCode DeclareTerms(Abpg solver);

/* An error is said to be of this option, while it is not NULL. */
extern const char *optionBeingRead;
/* NULL, or what follows an error about memory. */
extern const char *memoryAdvice;

typedef struct {
  const char *name;
  const char *help;
  const char *const *options; /* all that it takes, but for `files` and the solver's own */
  int mostArguments;
  bool solves;
  PetscErrorCode (*run)(Arguments arguments, int *exitCode);
  const FileOption *files;      /* may be NULL */
  PetscErrorCode (*list)(void); /* NULL, or fills in `options` and `files` */
  const char *moreHelp;         /* NULL, or the page of -help more */
} Command;

extern const Command solveCommand, applyCommand, generateCommand, convertCommand, infoCommand;
extern const Command reproduceCommand, scalingCommand, mergeCommand, fbpCommand;

#define RECIPE_OPTIONS \
  "-m", "-n", "-seed", "-density", "-noise", "-row_nonzeros", "-band", "-float32"
#define BEAM_OPTIONS \
  "-center", "-source_distance", "-detector_distance", "-bin_width", "-pixel_size", "-slices", \
      "-stack_order", "-radians"
/* Of measured sinograms. */
#define DETECTOR_OPTIONS "-transposed", "-air", "-crop", "-binning", "-rings"
#define PSF_OPTIONS "-boundary", "-psf_center", "-psf_normalize"
/* The solver's options that the program also takes without their prefix, besides the terms'. */
#define FORWARDED_OPTIONS \
  "-loss", "-loss_p", "-loss_eps", "-loss_delta", "-loss_quantile", "-p", "-checkpoint_every", \
      "-resume", "-intercept", "-standardize", "-cv", "-cv_seed", "-chi2", "-partition", \
      "-choose", "-holdout", "-samples", "-sample_seed", "-sample_start", "-sample_tol", \
      "-checkerboard", "-spike", "-image_tol"

#define SAMPLE_OPTIONS "-output_type", "-output_range"
/* How files are read. Each also applies to one input alone, as in -A_csv_header. */
#define READING_OPTIONS \
  "-csv_delimiter", "-csv_decimal", "-csv_header", "-csv_labels", "-csv_drop", "-csv_comments", \
      "-csv_names", "-libsvm_base", "-stack_axis", "-channel", "-frame"

/* A usage error that all ranks raise alike. */
__attribute__((format(printf, 1, 2))) void RaiseUsage(const char *format, ...);
#define Demand(condition, ...) \
  do { \
    if (!(condition)) return RaiseUsage(__VA_ARGS__), PETSC_ERR_USER_INPUT; \
  } while (0)

bool IsRoot(void);

/* Prints on rank 0, and flushes. */
__attribute__((format(printf, 1, 2))) void Say(const char *format, ...);

/* Text quoted from a file must not act on the terminal. */
void MakePrintable(char *text);

/* Prints which words of a table became 0 and 1, if any did. */
void SayLabels(const char *const words[2]);

/* Refuses stray words and unknown options. `arguments` points into a copy of argv to be freed. */
PetscErrorCode OptionsCheck(const Command *command, int argc, char **argv, Arguments *arguments);

/* For an option that takes a number or a file. */
bool IsNumber(const char *text);

/* An option for the metric's preconditioner that nothing has read, or "". */
PetscErrorCode OptionsFindIdle(char name[OPTION_LENGTH]);
bool IsGiven(const char *name);
/* Whether the option has this value, in any case. */
bool IsWordOf(const char *name, const char *word);
/* Whether the option is given, and its value is the name of an operator and not of a file. */
bool NamesBuiltIn(const char *option);

/* Each leaves its value alone if the option is absent. */
PetscErrorCode OptionText(const char *name, const char **text);
PetscErrorCode OptionReal(const char *name, PetscReal *value);
PetscErrorCode OptionCount(const char *name, PetscInt *value);
PetscErrorCode OptionFlag(const char *name, PetscBool *value);
PetscErrorCode OptionShape(const char *name, AbpgShape *shape);
PetscErrorCode OptionRange(const char *name, char words[2][OPTION_LENGTH], bool *given); /* A:B */
PetscErrorCode OptionGrid(AbpgGrid *grid);
PetscErrorCode OptionRecipe(const char *family, AbpgRecipe *recipe);

/* Sets the numbers of the output `path`, which may be NULL, and checks that its format has them. */
PetscErrorCode OptionSamples(const char *path, AbpgSamples *samples);
void SayLevels(const AbpgSamples *samples);

/* The files that a command reads, each with the options that apply to it. */
typedef struct {
  int count;
  struct {
    const char *option; /* that names it, or NULL for an argument */
    AbpgFile file;
  } inputs[32 + MOST_TERMS * (TERM_FILES + 1)];
} Readers;
#define READERS(name) __attribute__((cleanup(ReadersClose))) Readers name = {0}

/* The index-th reading option for one input, as -A_csv_header; NULL after the last. */
const char *InputOption(const char *input, int index, char name[OPTION_LENGTH]);

/* Before the options are checked. PETSc takes a column's name such as -log10(p) for an option; this
 * makes it the value of the -target or -csv_drop before it. */
PetscErrorCode ReadersRestoreNames(int argc, char **argv);

/* `file` belongs to `readers`. */
PetscErrorCode ReadersOpen(Readers *readers, const char *option, const char *path, AbpgFile *file);

/* After the reading: refuses a channel or a frame that no input has. */
PetscErrorCode ReadersCheckUse(const Readers *readers);
void ReadersClose(Readers *readers);

/* Collective. These refuse an output that would replace an input or another output, under any name
 * or link. A command gives all its outputs, then its inputs, and only then writes. `what` names the
 * file's use in the message. */
PetscErrorCode ProtectOptions(const FileOption *files);
PetscErrorCode ProtectOutput(const char *what, const char *path);
PetscErrorCode ProtectInput(const char *what, const char *path);
/* For one of many outputs whose names are known only after ProtectOptions. */
PetscErrorCode ProtectLateOutput(const FileOption *files, const char *what, const char *path);

/* Collective. The files that `call` saves all change, or if it fails none does. */
#define SaveTogether(call) \
  do { \
    PetscCall(AbpgBeginOutputs(WORLD)); \
    const PetscErrorCode code_ = call; \
    PetscCall(AbpgEndOutputs(WORLD, code_ ? PETSC_FALSE : PETSC_TRUE)); \
    PetscCall(code_); \
  } while (0)

/* Collective. Creates the folder and its parents. */
PetscErrorCode MakeFolder(const char *path);

/* A text that grows on rank 0, and is then saved in one piece. */
typedef struct {
  FILE *file;
  char *text;
  size_t length;
} Sheet;
#define SHEET(name) __attribute__((cleanup(SheetFree))) Sheet name = {0}
__attribute__((format(printf, 2, 3))) void SheetPrint(Sheet *sheet, const char *format, ...);
/* A CSV cell that stays one cell, and stays text in a spreadsheet. */
void SheetPrintCell(Sheet *sheet, const char *text);
bool IsCsvName(const char *path);
PetscErrorCode SheetSave(Sheet *sheet, const char *path);
void SheetFree(Sheet *sheet);

/* The process and its launcher. */

/* Before MPI starts. */
void LaunchPrepare(void);
int LaunchRank(void);

/* What the environment asks for; 0 where it does not say. */
int LaunchedCopies(void);
int LaunchBlasThreads(void);

/* After PETSc has started. */
PetscErrorCode LaunchCheck(void);

/* From now on SIGUSR1, SIGTERM and a first SIGINT only set the flag. */
const volatile sig_atomic_t *LaunchCatchSignals(void);

/* While the inputs load, such a signal ends the process soon, with the status of an interruption.
 */
void LaunchSetLoading(bool isLoading);

bool LaunchHasTerminal(void);
double LaunchPeakMemory(void);
