/* Writing CSV, TSV and plain text. */
#include "io/output.h"

/* Whole numbers get a decimal point, so that no reader can take the commas for one. */
static PetscErrorCode WriteRow(const Feed *feed, int64_t row, const double *values, void *context) {
  const Output *output = context;
  const int delimiter = HasExtension(feed->shown, ".csv")   ? ','
                        : HasExtension(feed->shown, ".tsv") ? '\t'
                                                            : ' ';
  char number[32];
  for (int64_t j = 0; j < feed->extents[1]; j++) {
    (void)gzputs(output->file, NumberToText(values[j], number));
    if (!strpbrk(number, ".en")) (void)gzputs(output->file, ".0");
    (void)gzputc(output->file, j + 1 < feed->extents[1] ? delimiter : '\n');
  }
  return PETSC_SUCCESS;
}

PetscErrorCode TableWrite(Feed *feed, const char *path) {
  OUTPUT(output);
  FeedFlatten(feed);
  PetscCall(OutputOpen(feed, path, &output));
  PetscCall(FeedRuns(feed, feed->extents[1], WriteRow, &output));
  return OutputFinish(&output);
}
