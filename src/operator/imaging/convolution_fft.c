/* The box of a convolution by transforms, and its memory. */
#include "operator/imaging/convolution_fft.h"

#include "base/fault.h"

enum { BLOCK_BYTES = 2 * BLOCK * sizeof(double) };

#ifdef ABPG_HAVE_FFTWF
static const Passes *const passes[] = {&passesDouble, &passesSingle};
#else
static const Passes *const passes[] = {&passesDouble};
#endif

/* The next length that FFTW is fast at. */
static int64_t FastLength(int64_t least) {
  for (int64_t length = PetscMax(least, 1);; length++) {
    int64_t rest = length;
    for (int64_t factor = 2; factor <= 5; factor++) {
      while (rest % factor == 0) rest /= factor;
    }
    if (rest == 1 && (length == 1 || length % (length > 32 ? 4 : 2) == 0)) return length;
  }
}

static Fourier Measured(const Stencil *s, bool circular, int ranks) {
  Fourier f = {.stencil = *s, .ranks = ranks, .circular = circular};
  for (int k = 0; k < 3; k++) {
    const int64_t least = PetscMax(s->in[k] + s->psf[k] - 1 - s->shift[k], s->out[k] + s->shift[k]);
    f.box[k] = circular ? s->in[k] : FastLength(PetscMax(least, s->psf[k]));
  }
  if (!MixesPlanes(&f)) f.box[0] = 1;
  if (!circular) f.box[2] = PetscMax(f.box[2], 2);
  f.width = (f.box[2] / 2 + circular + BLOCK - 1) / BLOCK;
  f.blocks = f.box[1] * f.width;
  return f;
}

static int64_t MostPlanes(const Fourier *f) {
  const Stencil *s = &f->stencil;
  return MixesPlanes(f) ? PetscMax(PetscMax(s->in[0], s->out[0]), s->psf[0]) : 0;
}

double FourierBytes(const Stencil *stencil, bool circular, int ranks) {
  const Fourier f = Measured(stencil, circular, ranks);
  return BLOCK_BYTES * (double)f.blocks * (2 * (double)(f.box[0] + MostPlanes(&f)) / ranks + 2);
}

double FourierTraffic(const Fourier *f) {
  const double planes = (double)(f->stencil.in[0] + f->stencil.out[0]) / f->ranks;
  return 2 * BLOCK * planes * (double)(f->blocks - Share(f, f->blocks, f->rank));
}

static PetscErrorCode NewBlocks(Pool *pool, int64_t count, void **blocks) {
  return PoolAllocate(pool, (size_t)count, BLOCK_BYTES, (void *)blocks);
}

PetscErrorCode FourierCreate(MPI_Comm comm, const Stencil *stencil, bool circular, Pool *pool,
                             Fourier **fourier) {
  int ranks = 0;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCall(PoolNew(pool, 1, fourier));
  Fourier *f = *fourier;
  *f = Measured(stencil, circular, ranks);
  f->comm = comm;
  PetscCallMPI(MPI_Comm_rank(comm, &f->rank));
  const int64_t blocks = Share(f, f->blocks, f->rank);
  PetscCall(PoolNew(pool, f->box[2], &f->row));
  PetscCall(NewBlocks(pool, f->blocks, &f->plane[0]));
  f->plane[1] = f->plane[0];
  if (f->box[1] > 1) PetscCall(NewBlocks(pool, f->blocks, &f->plane[1]));
  PetscCall(NewBlocks(pool, Share(f, MostPlanes(f), 0) * f->blocks, &f->byPlanes));
  f->byBlocks = f->byPlanes;
  if (ranks > 1) PetscCall(NewBlocks(pool, MostPlanes(f) * blocks, &f->byBlocks));
  for (int k = 0; k < 2; k++) {
    PetscCall(PoolNew(pool, f->box[2] / 2, &f->twist[k]));
    PetscCall(NewBlocks(pool, f->width, &f->packed[k]));
    PetscCall(NewBlocks(pool, f->box[0], &f->line[k]));
    PetscCall(PoolNew(pool, f->box[0] * blocks * 2 * BLOCK, &f->responses[k]));
    PetscCall(PoolNew(pool, ranks, &f->counts[k]));
    PetscCall(PoolNew(pool, ranks, &f->starts[k]));
  }
  for (int64_t k = 0; k < f->box[2] / 2; k++) {
    f->twist[0][k] = cos(M_PI * (double)k / (double)f->box[2]);
    f->twist[1][k] = sin(M_PI * (double)k / (double)f->box[2]);
  }
  for (int k = 0; k < COUNT(passes); k++) PetscCall(passes[k]->plan(f));
  return PETSC_SUCCESS;
}

void FourierDestroy(Fourier *f) {
  for (int k = 0; f && k < COUNT(passes); k++) passes[k]->forget(f);
}

bool FourierIsFasterInSingle(void) {
  return COUNT(passes) > 1;
}

PetscErrorCode FourierApply(Fourier *f, Channel *channel, Convolving what, bool singlePrecision,
                            const double *from, double *to) {
  const bool single = singlePrecision && what != CORRELATE_SQUARES;
  return passes[single ? COUNT(passes) - 1 : 0]->apply(f, channel, what, from, to);
}
