/* abpg solve: check the options, read, state the problem, solve, write. */
#include "cli/slabs/slabs.h"

#include <sys/stat.h>

static const char help[] =
    "usage: [mpirun -n N] abpg solve -A FILE -b FILE [model] [solver] -o FILE\n"
    "\n"
    "Minimises loss(Ax) + priors and further terms. FILE:NAME picks an array in a container.\n"
    "\n"
    "data:\n"
    "  -A FILE, -b FILE       .npy .npz .mtx(.gz) PETSc HDF5 .mat LIBSVM CSV TIFF PNG FITS\n"
    "  -target NAME           b is this column of A's table, by header or by number from 1\n"
    "  -psf, -angles, -scan, -fourier   A is a blur, a projector or a transform; see -help more\n"
    "  -generate FAMILY       make the problem in memory; see 'abpg generate -help'\n"
    "  -batch                 each row of b is a data set, and gets a row of x\n"
    "  -shape R,C             x is an image\n"
    "  -x0 FILE, -truth FILE  the start; a known solution, for the accuracy\n"
    "  -csv_header LINES, -csv_drop NAME,NAME   for all tables; -A_csv_header for A alone\n"
    "model:\n"
    "  -loss NAME             ls (default), l1, huber, quantile, lp, poisson, logpoisson, kl,\n"
    "                         logistic, phase; with -loss_delta D, -loss_quantile Q, -loss_p P\n"
    "  -sigma S, -offset V    the data's standard errors; a known addition to Ax\n"
    "  -background R          added to Ax in the poisson loss; a number or a file\n"
    "  -weights FILE          multiplies each row's loss; 0 masks the row\n"
    "  -lp T -p P             (T/P) sum |x|^P\n"
    "  -l1 T, -l2 T           T sum |x|; (T/2) sum x^2\n"
    "  -tv T [-tv_eps E]      total variation, smoothed by E (0.001; 0 for none)\n"
    "  -smooth T              (T/2) |gradient of x|^2, on -shape or with -smooth_operator FILE\n"
    "  -lower V, -upper V     bounds; a number or a file\n"
    "  -intercept             add an unknown constant to Ax, without a penalty\n"
    "  -standardize           the penalties act on x times its column's deviation\n"
    "  -penalty_factor FILE   multiplies each entry's l1, l2 and lp terms; 0 leaves it free\n"
    "  -group T -groups FILE  T sum sqrt(size) |x in group|; an integer for each entry\n"
    "  -terms, -NAME_operator, -reference   any prior on any operator; see -help more\n"
    "paths: a weight T may be a list A,B,C, a logarithmic range FROM:TO:COUNT, or\n"
    "  auto[:RATIO:COUNT], from a weight that the data suggest down to RATIO of it\n"
    "  -NAME_follow R         this term's weight is R times the path's\n"
    "  -chi2 C                choose the weight that fits the data to -sigma; C is usually 1\n"
    "  -path FILE             the path's table, as CSV; -path_solutions FILE has every x\n"
    "  -cv K [-cv_seed S]     choose the weight by cross-validation; or -folds FILE, -holdout "
    "SHARE\n"
    "  -choose RULE           with those min or 1se; without them gcv or lcurve\n"
    "  -noise_level SIGMA     choose it by the discrepancy principle\n"
    "solver:\n"
    "  -abpg_type NAME        vmaw-qn (default), vmaw, abpg, bpg, pg, pgl, fista\n"
    "  -abpg_metric NAME      auto (default), diagonal, prior, dual, memoryless, fourier\n"
    "  -abpg_rtol TOL         on the relative gap or the residual (1e-6; 0 is off)\n"
    "  -abpg_max_it N, -abpg_max_time SECONDS, -abpg_xtol TOL on the step's norm (off)\n"
    "  -grid RxC, -grid auto  a stored A lies on R x C ranks (N x 1)\n"
    "  -partition auto|none   place a sparse A on the ranks by its pattern, where that pays\n"
    "  -checkpoint FILE [-checkpoint_every SECONDS] [-resume]\n"
    "output:\n"
    "  -o FILE                the solution: .npy .mtx .petsc .h5 .mat .csv .tif .png .fits .cfl\n"
    "  -output_type TYPE      float64, float32, or uint16 [-output_range LOW:HIGH]\n"
    "  -std FILE, -resolution FILE   error bars and resolution; see -help more\n"
    "  -report FILE           a summary, as JSON; -trace FILE has a row an iteration, as CSV\n"
    "  -abpg_monitor, -abpg_view, -quiet\n"
    "\n"
    "exit status: 0 converged, 2 bad input, 3 limit or stall, 4 failure, 75 stopped by a signal\n"
    "\n"
    "examples:\n"
    "  abpg solve -A A.mtx -b b.mtx -lp 0.1 -p 1.2 -o x.npy -report run.json\n"
    "  abpg solve -A table.csv -target price -intercept -standardize -l1 auto -cv 10 -o fit.csv\n"
    "  abpg solve -A G.npz -b d.npy -sigma 0.03 -smooth auto -smooth_operator D.npz -chi2 1\n"
    "  abpg solve -A train.libsvm -loss logistic -l1 100:1:10 -path path.csv\n";

static const char moreHelp[] =
    "usage: [mpirun -n N] abpg solve [the options of 'abpg solve -help', and these]\n"
    "\n"
    "terms: l1, l2, lp, group, tv and smooth are priors T sum w h(K (x - reference))\n"
    "  -terms NAME:FUNCTION,...   more of them; l2, l1, lp, huber, group, tv, or with data a loss\n"
    "  -NAME T                the weight\n"
    "  -NAME_operator K       a matrix file, identity, gradient, laplacian, hessian, haar, db2, "
    "db4\n"
    "  -NAME_weights FILE, -NAME_groups FILE   w, and the blocks of K's rows\n"
    "  -NAME_reference FILE   -reference FILE is that of every prior\n"
    "  -NAME_precision FILE   an l2 term is (T/2) (x - reference)' Q (x - reference)\n"
    "  -NAME_data FILE [-NAME_sigma S] [-NAME_offset V]   the term fits K x to further data\n"
    "  -NAME_p, -NAME_eps, -NAME_delta, -NAME_quantile, -NAME_levels   of h and of a wavelet\n"
    "  -loss_eps E            smooths the lp loss\n"
    "kernels and metrics:\n"
    "  -abpg_kernel NAME      euclidean, lp, entropy, burg, quartic, hessian, mahalanobis\n"
    "  -kernel_matrix FILE    the mahalanobis kernel's matrix\n"
    "  -abpg_lambda, -abpg_c1, -abpg_c2, -abpg_mu, -abpg_eta   the paper's parameters\n"
    "  -abpg_metric_pc_type TYPE   the prior metric's preconditioner: cholesky, hypre, gamg, ...\n"
    "  -metric_matrix FILE    a sparse matrix near the Hessian, in place of its own\n"
    "errors and resolution:\n"
    "  -std FILE              each entry's standard deviation, from -samples N (100)\n"
    "  -sample_file FILE.npy  the samples themselves; -sample_seed S\n"
    "  -resolution FILE       the resolution matrix's diagonal, from as many probes\n"
    "  -recovered FILE        what x would show of -checkerboard SIZE, -spike I,J or -pattern "
    "FILE\n"
    "  -sample_start K        the number of the first sample; -sample_tol T is their accuracy\n"
    "  -cells FILE            a mesh's coordinates, for -checkerboard and -spike\n"
    "imaging:\n"
    "  -psf FILE              A blurs by it; -boundary zero, reflect, periodic or (best) free\n"
    "  -angles FILE           A is a projector (degrees); b is a sinogram, or a stack of them\n"
    "  -psf_center peak|I,J,K, -psf_normalize   its centre; its sum becomes 1\n"
    "  -dark V, -gain G       the camera's offset, and its levels for a photon\n"
    "  -scan FILE             a raw Data Exchange or NXtomo scan, for -angles and -b\n"
    "  -flat FILE, -dark FILE with these, -scan is counts in any format; -count_weights\n"
    "  -radians, -transposed  the angles' unit; b is bins x angles\n"
    "  -air FROM:TO           these bins see no object; -crop FROM:TO, -binning N\n"
    "  -rings [broad]         each detector pixel has an unknown offset\n"
    "  -x0 fbp, -shape auto   start from filtered back-projection; x holds all that is seen\n"
    "  -center C|auto         the bin of the axis of rotation (bins / 2)\n"
    "  -source_distance S -detector_distance D [-bin_width W -pixel_size P]   a fan or cone beam\n"
    "  -slices FROM:TO        those detector rows; -stack_order slices|angles is b's first axis\n"
    "  -slab_slices N|auto    solve a parallel beam's volume so many slices at a time\n"
    "  -fourier [-masks FILE] A is the centred Fourier transform, of x times each of these images\n"
    "  -weights nonzero       masks the samples that are 0 in all coils\n"
    "  -image_tol R           also stop once x is within about R of its limit; try 0.01\n"
    "  -preview FILE          a picture of x, now and then\n"
    "  -real                  x stays real although A or b is complex\n"
    "  -channel K, -frame K   of a TIFF file with several, from 0\n"
    "\n"
    "examples:\n"
    "  abpg solve -A G.npz -b d.npy -terms e:huber -e 2 -e_operator D.npz -e_delta 0.1\n"
    "  abpg solve -psf psf.npy -b blurred.tif -loss poisson -tv 0.02 -tv_eps 1 -o sharp.png\n"
    "  abpg solve -scan s.h5 -center auto -lower 0 -tv auto -holdout 0.1 -image_tol 0.01 -o "
    "x.tif\n";

static bool HoldsData(const char *path) {
  struct stat about;
  return path && !stat(path, &about) && S_ISREG(about.st_mode) && about.st_size > 0;
}

/* A run that ends before it has fitted anything has only its default start to show. That must not
 * replace an earlier result. */
static PetscErrorCode KeepsEarlierResult(Job *job, bool *keeps) {
  const AbpgStatus *result = &job->result;
  const AbpgPathPoint *first = NULL;
  PetscCall(AbpgGetPathPoint(job->solver, 0, &first));
  const bool ended =
      result->reason == ABPG_STOPPED_INTERRUPTED || result->reason == ABPG_STOPPED_TIME;
  const bool idle = result->allIterations == 0 && result->iterations == 0;
  *keeps = ended && (idle || (result->pathPenalty && !first)) && !IsGiven("-x0") &&
           (HoldsData(job->output) || HoldsData(job->pathTable) || HoldsData(job->pathSolutions));
  PetscCallMPI(MPI_Bcast(keeps, 1, MPI_C_BOOL, 0, WORLD));
  if (!*keeps) return PETSC_SUCCESS;
  JobWarn(job,
          "the run ended before anything was fitted, so the earlier results stay as they were");
  job->output = NULL;
  return PETSC_SUCCESS;
}

static PetscErrorCode SaveResults(Job *job) {
  const double start = MPI_Wtime();
  if (job->output && job->batchCount)
    PetscCall(SolutionsSave(job, job->batchCount, AbpgGetBatchSolution, job->output));
  else if (job->output && job->result.reason != ABPG_STOPPED_NOT_FINITE)
    PetscCall(CoefficientsSave(job, job->x, "x", job->output));
  PetscCall(UncertaintySave(job));
  if (job->pathTable) PetscCall(PathSaveTable(job));
  if (job->pathSolutions) PetscCall(PathSaveSolutions(job));
  job->writeSeconds = MPI_Wtime() - start;
  return job->report ? ReportSave(job) : PETSC_SUCCESS;
}

static PetscErrorCode RunJob(Job *job, int *exitCode) {
  PetscCall(StateSettings(job));
  const double start = MPI_Wtime();
  LaunchSetLoading(true);
  const PetscErrorCode loaded = JobLoad(job);
  LaunchSetLoading(false);
  PetscCall(loaded);
  const char *likeX[] = {job->output, job->pathSolutions, job->std, job->resolution,
                         job->recovered};
  for (int k = 0; k < COUNT(likeX); k++) PetscCall(ComplexCheckOutput(job, job->x, likeX[k]));
  const AbpgStatus *status = NULL;
  PetscCall(AbpgGetStatus(job->solver, &status));
  if (job->pathSolutions) PetscCall(SolutionsCheck(job, status->pathLength, job->pathSolutions));
  if (job->output && job->batchCount) PetscCall(SolutionsCheck(job, job->batchCount, job->output));
  Demand(!job->preview.path || job->data.shape.dimensions > 1,
         "-preview needs an image; give -shape");
  if (IsGiven("-real") && !IsComplex(job->data.b))
    JobWarn(job, "-real has no effect: neither A nor b is complex");
  job->loadSeconds = MPI_Wtime() - start;
  if (!job->quiet) PetscCall(AbpgView(job->solver, NULL));
  if (!job->quiet) ScannerPrint(job);
  PetscErrorCode deferred = PETSC_SUCCESS;
  PetscCall(JobSolve(job, &deferred));
  char idle[OPTION_LENGTH];
  PetscCall(OptionsFindIdle(idle));
  if (idle[0]) JobWarn(job, "%s has no effect: no preconditioner has read it", idle);
  *exitCode = ExitCode(job->result.reason);
  bool keeps = false;
  PetscCall(KeepsEarlierResult(job, &keeps));
  if (!keeps) SaveTogether(SaveResults(job));
  if (job->output && *exitCode != EXIT_FAILED) PetscCall(InterceptNote(job));
  if (!job->quiet) PetscCall(SummaryPrint(job));
  PetscCall(deferred);
  PetscCheck(!job->result.writeFailure, WORLD, PETSC_ERR_FILE_WRITE, "%s",
             job->result.writeFailure);
  PetscCheck(*exitCode != EXIT_FAILED, WORLD, PETSC_ERR_FP, "%s",
             AbpgReasonText(job->result.reason));
  return PETSC_SUCCESS;
}

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  if (IsGiven("-slab_slices")) {
    memoryAdvice = "; or give -slab_slices a smaller number";
    return SlabsSolve(exitCode);
  }
  if ((IsGiven("-angles") || IsGiven("-scan")) && !IsGiven("-source_distance"))
    memoryAdvice = "; for a stack of slices, try -slab_slices auto";
  JOB(job);
  return RunJob(&job, exitCode);
}

const Command solveCommand = {"solve",
                              help,
                              solveOptions,
                              .solves = true,
                              .moreHelp = moreHelp,
                              .run = Run,
                              .files = solveFiles,
                              .list = ListSolveOptions};
