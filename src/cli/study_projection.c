#include "cli/study.h"

enum { ASSUMED_RANKS = 64 };

static PetscErrorCode DescribeMatrix(AbpgWorkload *w) {
  PetscReal rowNonzeros = 0;
  PetscBool single = PETSC_FALSE;
  *w = (AbpgWorkload){.ranks = ASSUMED_RANKS, .nodes = 1};
  PetscCall(OptionReal("-m", &w->rows));
  PetscCall(OptionReal("-n", &w->columns));
  w->band = w->columns;
  PetscCall(OptionReal("-row_nonzeros", &rowNonzeros));
  PetscCall(OptionReal("-band", &w->band));
  PetscCall(OptionFlag("-float32", &single));
  Demand(w->rows >= 1 && w->columns >= 1 && isfinite(w->rows * w->columns),
         "a matrix needs -m and -n, of 1 or more; see 'abpg scaling -help'");
  Demand(rowNonzeros > 0 || (rowNonzeros == 0 && !IsGiven("-band")),
         "-band goes with -row_nonzeros, which is more than 0");
  Demand(w->band >= rowNonzeros && w->band <= w->columns,
         "-row_nonzeros must be at most -band, and that at most -n");
  w->length = rowNonzeros > 0 ? w->columns : 0;
  w->entries = w->rows * (rowNonzeros > 0 ? rowNonzeros : w->columns);
  w->entryBytes = (double)((single ? sizeof(float) : sizeof(double)) +
                           (rowNonzeros > 0 ? sizeof(PetscInt) : 0));
  return PETSC_SUCCESS;
}

/* Multiplies the rows, and the columns too unless A is dense. */
static void Grow(AbpgWorkload *w, double growth) {
  const bool stored = w->length == w->columns;
  w->rows = fmax(round(w->rows * growth), 1);
  w->entries *= growth;
  if (w->length > 0) w->columns = fmax(round(w->columns * growth), 1);
  const bool scattered = w->band >= w->length;
  w->length = stored ? w->columns : w->length * growth;
  if (scattered) w->band = w->length;
}

static AbpgWorkload Spread(AbpgWorkload w, PetscInt nodes, PetscInt perNode, bool weak) {
  if (weak) Grow(&w, (double)(nodes * perNode) / (double)w.ranks);
  w.nodes = nodes;
  w.ranks = nodes * perNode;
  return w;
}

static PetscErrorCode OptionColumns(PetscInt perNode, PetscInt *columns) {
  PetscCall(OptionCount("-grid_columns", columns));
  Demand(!IsGiven("-grid_columns") || (*columns > 0 && perNode % *columns == 0),
         "-grid_columns must divide the %" PetscInt_FMT " ranks of a node", perNode);
  return PETSC_SUCCESS;
}

/* -unknowns gives a study's problem another size. */
static PetscErrorCode Resize(const Measurement *largest, AbpgWorkload *w) {
  PetscReal columns = w->columns;
  PetscCall(OptionReal("-unknowns", &columns));
  Demand(!IsGiven("-unknowns") || (largest && w->length > 0 && columns >= 1 && columns <= 1e18),
         "-unknowns is 1 or more, and goes with the reports of a sparse problem");
  Grow(w, columns / w->columns);
  return PETSC_SUCCESS;
}

PetscErrorCode StudyProject(const Measurement *largest, bool weak, const AbpgMachine *machine) {
  SHEET(sheet);
  AbpgWorkload base = largest ? largest->workload : (AbpgWorkload){0};
  const char *table = NULL;
  PetscInt most = 1024;
  PetscInt columns = 0;
  double first = 0; /* seconds for a row on a node */
  if (!largest) PetscCall(DescribeMatrix(&base));
  PetscInt perNode = base.ranks / base.nodes;
  PetscCall(OptionCount("-ranks_per_node", &perNode));
  PetscCall(OptionCount("-nodes", &most));
  Demand(perNode > 0 && most > 0 && (double)perNode * (double)most <= 1e8,
         "-nodes and -ranks_per_node must be 1 or more, and give at most 1e8 ranks");
  if (!largest) base.ranks = perNode;
  PetscCall(OptionColumns(perNode, &columns));
  Demand(columns <= 1 || base.length == 0 || base.length == base.columns,
         "-grid_columns is for a stored matrix");
  Demand(columns <= 1 || !largest || !largest->onMesh,
         "-grid_columns is not for a problem on a mesh");
  if (!columns && base.length > 0 && base.grid.columns <= 1) columns = 1;
  PetscCall(OptionText("-projection", &table));
  PetscCall(Resize(largest, &base));
  Say("A projection of %s scaling, not a measurement:\n", weak ? "weak" : "strong");
  Say("%6s %7s %12s %13s %12s %10s %7s %11s\n", "nodes", "ranks", "grid", "rows", "s/iteration",
      "efficiency", "rounds", "bytes/rank");
  SheetPrint(&sheet, "nodes,ranks,grid_rows,grid_columns,rows,columns,projected_seconds,projected_"
                     "efficiency,rounds,row_rounds,bytes\n");
  for (PetscInt nodes = 1, last = 0; last < most; last = nodes, nodes = PetscMin(4 * nodes, most)) {
    AbpgWorkload w = Spread(base, nodes, perNode, weak);
    AbpgCost cost;
    char grid[48];
    w.grid =
        columns ? (AbpgGrid){w.ranks / columns, columns} : (AbpgGrid){PETSC_DECIDE, PETSC_DECIDE};
    PetscCall(StudyCost(largest, &w, machine, &cost, &(double){0}));
    if (nodes == 1) first = cost.seconds / w.rows;
    const double efficiency = first * w.rows / ((double)nodes * cost.seconds);
    (void)snprintf(grid, sizeof grid, "%" PetscInt_FMT "x%" PetscInt_FMT, cost.grid.rows,
                   cost.grid.columns);
    Say("%6.0f %7.0f %12s %13.0f %12.3e %9.0f%% %7.0f %11.0f\n", (double)nodes, (double)w.ranks,
        grid, w.rows, cost.seconds, 100 * efficiency, cost.rounds, cost.bytes);
    SheetPrint(&sheet, "%.0f,%.0f,%.0f,%.0f,%.0f,%.0f,%.6g,%.4f,%.0f,%.0f,%.0f\n", (double)nodes,
               (double)w.ranks, (double)cost.grid.rows, (double)cost.grid.columns, w.rows,
               w.columns, cost.seconds, efficiency, cost.rounds, cost.rowRounds, cost.bytes);
  }
  return table ? SheetSave(&sheet, table) : PETSC_SUCCESS;
}
