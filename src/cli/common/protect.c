/* No output may replace an input or another output. Rank 0, which writes, compares the files that
 * the names lead to. */
#include "cli/cli.h"

#include <libgen.h>
#include <limits.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_OUTPUTS = 64, MOST_LINKS = 40, MOST_OPTIONS_FILES = 32 };

/* A file is its inode. One that does not exist yet is its folder's inode and a name. */
typedef struct {
  bool known; /* false for a device or a pipe, which may be shared, and on the other ranks */
  dev_t device;
  ino_t inode;
  char name[NAME_MAX + 1];
} Place;

typedef struct {
  char what[64], path[PATH_MAX];
  const char *mayReplace;
  Place place;
} Output;

/* A process runs one command. */
static Output outputs[MOST_OUTPUTS];
static int outputCount;

/* Unlike realpath, this also follows a link to a file that does not exist. */
static void FollowLinks(const char *path, char end[PATH_MAX]) {
  (void)snprintf(end, PATH_MAX, "%s", path);
  for (int k = 0; k < MOST_LINKS; k++) {
    char target[PATH_MAX] = "";
    if (readlink(end, target, sizeof target - 1) <= 0) return;
    const char *slash = strrchr(end, '/');
    const size_t folder = slash && target[0] != '/' ? (size_t)(slash + 1 - end) : 0;
    (void)snprintf(end + folder, PATH_MAX - folder, "%s", target);
  }
}

static Place PlaceOf(const char *path) {
  struct stat about;
  Place place = {0};
  char end[PATH_MAX];
  if (!IsRoot()) return place;
  if (!stat(path, &about)) return (Place){S_ISREG(about.st_mode), about.st_dev, about.st_ino};
  FollowLinks(path, end);
  const char *slash = strrchr(end, '/');
  const char *name = slash ? slash + 1 : end;
  (void)snprintf(place.name, sizeof place.name, "%s", name);
  if (stat(dirname(end), &about)) return place;
  place.known = true;
  place.device = about.st_dev;
  place.inode = about.st_ino;
  return place;
}

static bool IsSamePlace(const Place *a, const Place *b) {
  return a->known && b->known && a->device == b->device && a->inode == b->inode &&
         !strcmp(a->name, b->name);
}

/* The first output that is the file `path`, but for one that may replace `what`; or -1. */
static int FindOutput(const char *what, const char *path) {
  const Place place = PlaceOf(path);
  for (int k = 0; k < outputCount; k++) {
    const bool allowed = outputs[k].mayReplace && !strcmp(outputs[k].mayReplace, what);
    if (!allowed && IsSamePlace(&outputs[k].place, &place)) return k;
  }
  return -1;
}

/* `clash` is rank 0's finding. */
static PetscErrorCode RefuseClash(int clash, const char *relation, const char *what) {
  PetscCallMPI(MPI_Bcast(&clash, 1, MPI_INT, 0, WORLD));
  Demand(clash < 0, "%s would replace %s, which is %s %s", outputs[clash].what, outputs[clash].path,
         relation, what);
  return PETSC_SUCCESS;
}

typedef struct {
  int count;
  char paths[MOST_OPTIONS_FILES][PATH_MAX];
  bool nextIsFile;
} OptionsFiles;

static void NoteWord(OptionsFiles *files, const char *word) {
  if (files->nextIsFile && files->count < MOST_OPTIONS_FILES)
    (void)snprintf(files->paths[files->count++], PATH_MAX, "%s", word);
  files->nextIsFile = !strncasecmp(word, "-options_file", strlen("-options_file"));
}

static void NoteWords(OptionsFiles *files, const char *text) {
  PetscToken words = NULL;
  if (PetscTokenCreate(text, ' ', &words)) return;
  for (;;) {
    char *word = NULL;
    if (PetscTokenFind(words, (void *)&word) || !word) break;
    if (*word) NoteWord(files, word);
  }
  (void)PetscTokenDestroy(&words);
}

/* PETSc keeps no list of the options files that it read: those on the command line, those in the
 * environment, and those that they name in turn. */
static void ListOptionsFiles(OptionsFiles *files) {
  int argc = 0;
  char **argv = NULL;
  char line[TEXT_LENGTH];
  (void)PetscGetArgs(&argc, &argv);
  for (int k = 1; k < argc; k++) NoteWord(files, argv[k]);
  const char *environment = getenv("PETSC_OPTIONS");
  if (environment) NoteWords(files, environment);
  for (int k = 0; k < files->count; k++) {
    const Place place = PlaceOf(files->paths[k]);
    FILE *file = place.known ? fopen(files->paths[k], "re") : NULL;
    while (file && fgets(line, sizeof line, file)) {
      line[strcspn(line, "#\r\n")] = 0;
      for (char *tab = strchr(line, '\t'); tab; tab = strchr(tab, '\t')) *tab = ' ';
      NoteWords(files, line);
    }
    if (file) (void)fclose(file);
  }
}

static PetscErrorCode ProtectOptionsFiles(void) {
  OptionsFiles files = {0};
  int clash = -1;
  if (IsRoot()) ListOptionsFiles(&files);
  for (int k = 0; clash < 0 && k < files.count; k++) clash = FindOutput("", files.paths[k]);
  return RefuseClash(clash, "also given to", "-options_file");
}

static PetscErrorCode AddOutput(const char *what, const char *path, const char *mayReplace) {
  PetscCall(RefuseClash(FindOutput(what, path), "also given to", what));
  PetscCheck(outputCount < MOST_OUTPUTS, WORLD, PETSC_ERR_PLIB, "too many outputs");
  Output *output = &outputs[outputCount++];
  (void)snprintf(output->what, sizeof output->what, "%s", what);
  (void)snprintf(output->path, sizeof output->path, "%s", path);
  output->mayReplace = mayReplace;
  output->place = PlaceOf(path);
  return ProtectOptionsFiles();
}

static void NotePart(const char *part, void *copy) {
  (void)snprintf(copy, PATH_MAX, "%s", part);
}

/* An output has at most one further file. */
static PetscErrorCode AddParts(const char *what, const char *path, const char *mayReplace) {
  char part[PATH_MAX] = "";
  PetscCall(AddOutput(what, path, mayReplace));
  PetscCall(AbpgVisitFileParts(path, PETSC_FALSE, NotePart, part));
  return *part ? AddOutput(what, part, mayReplace) : PETSC_SUCCESS;
}

PetscErrorCode ProtectOutput(const char *what, const char *path) {
  return AddParts(what, path, NULL);
}

typedef struct {
  const char *what;
  int clash;
} Search;

static void CheckPart(const char *part, void *context) {
  Search *search = context;
  if (search->clash < 0) search->clash = FindOutput(search->what, part);
}

/* Only a file that exists can be part of an input, so a first run spares the search. */
static bool SomeOutputExists(void) {
  bool exists = false;
  for (int k = 0; k < outputCount; k++) exists |= outputs[k].place.known && !*outputs[k].place.name;
  return exists;
}

/* Of FILE:NAME a reader opens the longest part that exists, so an output must not be that part, nor
 * a longer one, which would hide it. */
PetscErrorCode ProtectInput(const char *what, const char *path) {
  char file[TEXT_LENGTH];
  (void)snprintf(file, sizeof file, "%s", path);
  Search search = {what, FindOutput(what, file)};
  while (search.clash < 0 && access(file, F_OK) && strchr(file, ':')) {
    *strrchr(file, ':') = 0;
    search.clash = FindOutput(what, file);
  }
  PetscCall(RefuseClash(search.clash, "also given to", what));
  if (SomeOutputExists()) PetscCall(AbpgVisitFileParts(file, PETSC_TRUE, CheckPart, &search));
  return RefuseClash(search.clash, "part of the file that is given to", what);
}

static PetscErrorCode AddOption(const FileOption *file) {
  char prefixed[64];
  const char *path = NULL;
  const char *solvers = NULL;
  (void)snprintf(prefixed, sizeof prefixed, "-abpg_%s", file->name + 1);
  PetscCall(OptionText(file->name, &path));
  if (file->prefixed) PetscCall(OptionText(prefixed, &solvers));
  const char *name = solvers ? prefixed : file->name;
  if (solvers) path = solvers;
  if (!path) return PETSC_SUCCESS;
  if (!strcmp(file->name, "-checkpoint")) {
    char ofSamples[TEXT_LENGTH];
    (void)snprintf(ofSamples, sizeof ofSamples, "%s.samples", path);
    PetscCall(AddOutput(name, ofSamples, NULL));
  }
  return AddParts(name, path, file->mayReplace);
}

/* PETSc writes its profile where TYPE:FILE:FORMAT says. */
static PetscErrorCode AddProfile(void) {
  char path[TEXT_LENGTH];
  const char *viewer = NULL;
  PetscBool given = PETSC_FALSE;
  PetscCall(PetscOptionsFindPair(NULL, NULL, "-log_view", &viewer, &given));
  const char *colon = given && viewer ? strchr(viewer, ':') : NULL;
  if (!colon || !strcspn(colon + 1, ":")) return PETSC_SUCCESS;
  (void)snprintf(path, sizeof path, "%.*s", (int)strcspn(colon + 1, ":"), colon + 1);
  return ProtectOutput("-log_view", path);
}

static PetscErrorCode ProtectInputs(const FileOption *files) {
  for (const FileOption *file = files; file && file->name; file++) {
    const char *path = NULL;
    if (file->role != OUTPUT) PetscCall(OptionText(file->name, &path));
    if (path && (file->role == INPUT || !IsNumber(path))) PetscCall(ProtectInput(file->name, path));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ProtectOptions(const FileOption *files) {
  PetscCall(AddProfile());
  for (const FileOption *file = files; file && file->name; file++) {
    if (file->role == OUTPUT) PetscCall(AddOption(file));
  }
  return ProtectInputs(files);
}

PetscErrorCode ProtectLateOutput(const FileOption *files, const char *what, const char *path) {
  const int earlier = outputCount;
  PetscCall(ProtectOutput(what, path));
  PetscCall(ProtectInputs(files));
  outputCount = earlier;
  return PETSC_SUCCESS;
}
