/* One run of `abpg solve`. */
#pragma once

#include "cli/cli.h"

struct json_t;

typedef struct {
  bool wanted, live, shown;
  double started, last;
  PetscInt weightsShown;
} Progress;

typedef struct {
  const char *path; /* or NULL */
  double due;
} Preview;

typedef struct {
  int count;
  char texts[32][600];
} JobWarnings;

/* What a term's options have read, by their places in termParts. */
typedef struct {
  Mat matrices[TERM_WEIGHTS];
  Vec vectors[TERM_FILES];
} TermInputs;

/* What is read besides A, b and the weights. The solver takes it over. */
enum {
  FOLDS,
  BACKGROUND,
  SIGMA,
  OFFSET,
  LOWER,
  UPPER,
  FACTORS,
  GROUPS,
  REFERENCE,
  PATTERN,
  CELLS,
  PART_VECTORS
};

typedef struct {
  Vec vectors[PART_VECTORS];
  Mat kernel, metric;
  TermInputs terms[MOST_TERMS];
} Parts;

#define PARTS(name) __attribute__((cleanup(PartsDestroy))) Parts name = {0}

static inline void PartsDestroy(Parts *parts) {
  for (int k = 0; k < PART_VECTORS; k++) (void)VecDestroy(&parts->vectors[k]);
  (void)MatDestroy(&parts->kernel);
  (void)MatDestroy(&parts->metric);
  for (TermInputs *term = parts->terms; term < parts->terms + termCount; term++) {
    for (int k = 0; k < COUNT(term->matrices); k++) (void)MatDestroy(&term->matrices[k]);
    for (int k = 0; k < COUNT(term->vectors); k++) (void)VecDestroy(&term->vectors[k]);
  }
}

typedef struct {
  Abpg solver;
  AbpgInstance data;
  Readers readers;
  AbpgFile matrixFile, vectorFile; /* among those, or NULL: A's, and the -x of `abpg apply` */
  AbpgWorkload workload;
  /* From a table, or NULL. These texts belong to `readers`. */
  const char *const *columnNames; /* of A, ending with NULL */
  const char *labelWords[2];      /* that b has for 0 and 1 */
  Vec x, weights;
  Vec *batch; /* the data sets, of which the first is b too */
  PetscInt batchCount;
  const char *parameterPath;  /* of the point spread function or the angles */
  AbpgShape visible;          /* the part of x that is written, where that is not all */
  AbpgScan scan;              /* how the sinograms were picked from their file */
  double countWeight;         /* as in AbpgScanFiles */
  AbpgBeam beam;              /* without bins unless A is a projector from files */
  double center;              /* of the axis, among the bins of the file */
  PetscInt firstBin, binning; /* both 0 unless the detector is cropped or binned */
  bool fitsShape;             /* x is as wide as what the scan sees */
  AbpgFile imageFile;         /* NULL, or the data's, if x has its pixels */
  bool fitsCounts;            /* the loss is Poisson's */
  Preview preview;
  const char *masksPath;
  PetscInt masks; /* of a Fourier transform from files, or 0 */
  AbpgSamples samples;
  const char *output, *report, *pathTable, *pathSolutions;
  const char *std, *resolution, *recovered;
  PetscBool quiet;
  Progress progress;
  JobWarnings warnings;
  AbpgStatus result; /* of the x that is written */
  double loadSeconds, writeSeconds;
} Job;

#define JOB(name) __attribute__((cleanup(JobDestroy))) Job name = {0}
static inline void JobDestroy(Job *job) {
  ReadersClose(&job->readers);
  (void)AbpgDestroy(&job->solver);
  (void)AbpgInstanceDestroy(&job->data);
  (void)AbpgScanDestroy(&job->scan);
  (void)VecDestroy(&job->weights);
  (void)VecDestroy(&job->x);
  for (PetscInt k = 0; job->batch && k < job->batchCount; k++) (void)VecDestroy(&job->batch[k]);
  (void)PetscFree(job->batch);
}

/* Reads the files, and states the problem. */
PetscErrorCode JobLoad(Job *job);
/* A failure of the errors or the resolution must not cost the solution, so it is `deferred`. */
PetscErrorCode JobSolve(Job *job, PetscErrorCode *deferred);
int ExitCode(AbpgReason reason);

/* Makes A alone, for `abpg apply`, and reads x, which is data if `adjoint`. */
PetscErrorCode InputsLoadOperator(Job *job, bool adjoint);

/* The first reads or generates A and b, and the second reads the rest. */
PetscErrorCode ReadSystem(Job *job);
PetscErrorCode ReadParts(Job *job, Parts *parts);
/* These give them to the solver. It refuses an A whose x would not fit, so that comes first. */
PetscErrorCode StateSystem(const Job *job);
PetscErrorCode StateParts(const Job *job, const Parts *parts);
/* Once b is there: sets the weights from the option, the scan and an image's NaN, if there are any.
 */
PetscErrorCode InputsLoadWeights(Job *job);

/* Once A and a Vec for b are there. */
PetscErrorCode BatchLoad(Job *job, AbpgFile file, const char *path);

/* After the reading: passes on what the readers warn of. */
PetscErrorCode WarnOfFiles(Job *job, const Readers *readers);

/* How many kinds of imaging operator the options name. */
int ImagingOperators(void);
PetscErrorCode ImagingCheckOptions(void);

/* The first makes A and b from the data, which a scan has in itself; the second A from an image. */
PetscErrorCode ImagingLoad(Job *job, AbpgFile b);
PetscErrorCode ImagingSimulate(Job *job, AbpgFile x);
PetscErrorCode TomographyLoad(Job *job, AbpgFile b);
PetscErrorCode TomographySimulate(Job *job);
PetscErrorCode SinogramsLoad(Job *job, AbpgFile b);
/* The detector rows that the options ask for. It reads no frame of a raw scan. */
PetscErrorCode SinogramsFindRows(Span *rows);
PetscErrorCode OptionOrder(AbpgStackOrder *order);
/* Once the projector is there. The second follows -x0 fbp and -rings, for a solve. */
PetscErrorCode TomographyBackProject(Job *job, Vec *x);
PetscErrorCode TomographyComplete(Job *job);
/* The first follows -psf_center and -psf_normalize, and the second turns b into photons. */
PetscErrorCode CameraAdjustPsf(Job *job, AbpgShape *shape);
PetscErrorCode CameraCorrect(Job *job);
/* The indices of the point spread function's largest entry. */
PetscErrorCode FindPeak(Vec psf, AbpgShape shape, PetscInt peak[3]);
/* For an imaging operator: copies an array along the leading axes of b, which it lacks. */
PetscErrorCode PatternRepeat(const Job *job, Vec pattern, AbpgShape shape, Vec v, bool *fits);
/* 1 for each sample of b, unless it is 0 in all coils. */
PetscErrorCode PatternOfNonzeros(const Job *job, Vec *weights);
/* A monitor, and with NULL for the status the last picture. */
PetscErrorCode PreviewWrite(const AbpgStatus *status, Vec x, void *job);
PetscErrorCode LoadParameters(Job *job, const char *option);

/* Puts a simulated b in the order that is asked for. */
PetscErrorCode TomographyOrderProduct(Job *job);

/* A file, or for ABPG_ARRAY_ANY a number, in the layout of b or of x. `*v` stays NULL without the
 * option. */
PetscErrorCode LoadLike(Job *job, const char *option, Vec like, AbpgArray which, Vec *v);
/* An image of the right size but the wrong shape is most likely transposed. */
PetscErrorCode CheckShape(const char *path, AbpgShape found, AbpgShape wanted);
/* The detector rows that a scan's file has, and those of them that were asked for. */
PetscInt ScanStoredRows(const AbpgScan *scan);
PetscErrorCode ScanPick(const AbpgScan *scan, Vec stored, Vec *picked);
/* The part of the solver's x that is written. The caller destroys it. */
PetscErrorCode ImagingCrop(const Job *job, Vec scene, Vec *image);
AbpgShape CroppedShape(const Job *job);
PetscErrorCode ImagingMeasureAccuracy(Job *job);

/* `given` is the shape of the data in `b`, or without that of x. */
PetscErrorCode FourierMake(Job *job, AbpgFile b, AbpgShape given);

bool IsComplex(Vec v);

/* A real vector with an entry for each of `like`, which may be complex. */
PetscErrorCode CreateRealLike(Vec like, Vec *v);

/* Makes a real A complex if this file is, which may be NULL; and its x real if that is asked for.
 */
PetscErrorCode ComplexAdapt(Job *job, AbpgFile file, AbpgArray which);

/* Before the work: refuses a path that cannot hold v, and warns of a picture. It may be NULL. */
PetscErrorCode ComplexCheckOutput(Job *job, Vec v, const char *path);
void WarnOfModulus(Job *job, const char *path);

/* Saves with the job's samples, and warns if they had to be widened. */
PetscErrorCode JobSaveImage(Job *job, Vec v, AbpgShape shape, const char *path);

bool IsBartName(const char *path);

/* Of a file that was read: BART's fourth extent, or 0. */
PetscErrorCode BartGetCoils(AbpgFile file, PetscInt *coils);

/* Collective. After an array is saved: gives a BART file the axes of the first input that has such
 * images. `stack` is as in AbpgSamples. */
PetscErrorCode BartKeepAxes(const Readers *readers, AbpgShape shape, PetscInt stack,
                            const char *path);

/* A row or a column is a signal. */
AbpgShape Squeezed(AbpgShape shape);
bool AreSameShape(AbpgShape a, AbpgShape b);
PetscInt SizeOf(AbpgShape shape);
/* Whether the file is one for an image viewer, and whether such a one that holds a stack. */
bool IsPictureName(const char *path);
bool IsStackName(const char *path);

/* These write the path's table, and every weight's x. */
PetscErrorCode PathSaveTable(const Job *job);
PetscErrorCode PathSaveSolutions(const Job *job);

/* The first refuses, before the solve, so many solutions as the second could not write. */
PetscErrorCode SolutionsCheck(const Job *job, PetscInt rows, const char *path);
PetscErrorCode SolutionsSave(const Job *job, PetscInt rows,
                             PetscErrorCode (*get)(Abpg, PetscInt, Vec), const char *path);
/* Collective. Into a row of a matrix that is a Vec in row-major order, or in reverse out of it. */
PetscErrorCode MoveRow(Vec row, PetscInt index, Vec matrix, ScatterMode mode);

/* NULL after the last that is solved. */
const AbpgPathPoint *PathPointAt(const Job *job, PetscInt index);
/* Prints the weights that have been solved since the last call. */
void PathShow(Job *job, const AbpgStatus *status);

/* Collective. Writes x or a vector like it, with the columns' names where the format is CSV. */
PetscErrorCode CoefficientsSave(Job *job, Vec v, const char *heading, const char *path);
/* Collective. Those of -std, -resolution and -recovered that the solve has found. */
PetscErrorCode UncertaintySave(Job *job);
void UncertaintyPrint(const Job *job);
PetscErrorCode CoefficientsPrintLargest(const Job *job);

/* Collective. The first marks the file of x, once it is in place, as that of a fit with an
 * intercept. The second is for `abpg apply` with -intercept, and the third for it without. */
PetscErrorCode InterceptNote(const Job *job);
PetscErrorCode InterceptOfOption(double intercept[2]); /* real and imaginary */
PetscErrorCode InterceptOfVector(Job *job, double *intercept);

/* Collective. All of v on rank 0, in a new Vec, which is empty on the others. */
PetscErrorCode GatherAtRoot(Vec v, Vec *whole);

/* Creates the solver with the options that need no file, and checks all options. */
PetscErrorCode StateSettings(Job *job);
/* The value of a solver option that is in force; empty for a default that depends on the problem.
 * It lasts until the next call. */
const char *JobSetting(const Job *job, const char *wanted);
bool HasWeight(const Job *job, const char *penalty);

/* All ranks give the same text. */
__attribute__((format(printf, 2, 3))) void JobWarn(Job *job, const char *format, ...);
void JobPassWarningsOn(Job *job, const AbpgStatus *status);

/* Collective. Measures the workload, and warns if another grid would be much faster. */
PetscErrorCode CheckGrid(Job *job);

/* Collective. Warns if most of the cores that SLURM has allocated have nothing to do. */
PetscErrorCode CheckAllocation(Job *job);

/* Collective. Warnings on the job's parameters and its b. */
PetscErrorCode CheckImaging(Job *job);
/* The same on the x of a solve. */
PetscErrorCode CheckSpeckle(Job *job);

void ProgressShow(Progress *progress, const AbpgStatus *status);
void ProgressErase(Progress *progress);
void ScannerPrint(const Job *job);
PetscErrorCode SummaryPrint(const Job *job);

PetscErrorCode ReportSave(const Job *job);
/* Collective. The second takes over the report that the first makes. */
PetscErrorCode ReportCreate(const Job *job, struct json_t **report);
PetscErrorCode ReportWrite(struct json_t *report, const char *path);
struct json_t *ReportWarnings(const Job *job);
