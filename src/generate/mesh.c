#include "generate/mesh.h"

#include <stdbool.h>

/* A box of at most so many cells is numbered row by row. */
enum { LEAF_CELLS = 512, MOST_ASPECT = 3 };

static int64_t Volume(const Box *box) {
  return box->size[0] * box->size[1] * box->size[2];
}

/* The most cubic box of exactly so many cells, or one of size 0. */
static Box ExactBox(int64_t cells, int64_t side) {
  Box best = {0};
  for (int64_t a = side; a > 0 && MOST_ASPECT * a >= side; a--) {
    for (int64_t b = a; cells % a == 0 && a * b * b <= cells; b++) {
      const int64_t c = cells / (a * b);
      if (a * b * c == cells && c <= MOST_ASPECT * a && (!Volume(&best) || c < best.size[0]))
        best = (Box){.size = {c, b, a}};
    }
  }
  return best;
}

Mesh MeshCreate(int64_t cells) {
  int64_t side = 1;
  while (side * side * side < cells) side++;
  Box box = ExactBox(cells, side);
  if (!Volume(&box)) box = (Box){.size = {side, side, (cells + side * side - 1) / (side * side)}};
  return (Mesh){cells, box};
}

static bool Holds(const Box *box, const int64_t cell[3]) {
  bool holds = true;
  for (int k = 0; k < 3; k++)
    holds &= cell[k] >= box->low[k] && cell[k] < box->low[k] + box->size[k];
  return holds;
}

static bool HoldsNumber(const Box *box, int64_t number) {
  return number >= box->first && number < box->first + Volume(box);
}

static void Halve(Box box, Box halves[2]) {
  int axis = 0;
  for (int k = 1; k < 3; k++) axis = box.size[k] > box.size[axis] ? k : axis;
  halves[0] = halves[1] = box;
  halves[0].size[axis] /= 2;
  halves[1].size[axis] -= halves[0].size[axis];
  halves[1].low[axis] += halves[0].size[axis];
  halves[1].first += Volume(&halves[0]);
}

int64_t MeshNumber(Mesh *mesh, const int64_t cell[3]) {
  Box *box = &mesh->leaf;
  if (!Holds(&mesh->whole, cell)) return -1;
  if (!Holds(box, cell)) *box = mesh->whole;
  for (Box halves[2]; Volume(box) > LEAF_CELLS; *box = halves[Holds(&halves[1], cell)])
    Halve(*box, halves);
  int64_t within = 0;
  for (int k = 0; k < 3; k++) within = within * box->size[k] + cell[k] - box->low[k];
  return box->first + within < mesh->cells ? box->first + within : -1;
}

void MeshCell(Mesh *mesh, int64_t number, int64_t cell[3]) {
  Box *box = &mesh->leaf;
  if (!HoldsNumber(box, number)) *box = mesh->whole;
  for (Box halves[2]; Volume(box) > LEAF_CELLS; *box = halves[HoldsNumber(&halves[1], number)])
    Halve(*box, halves);
  int64_t within = number - box->first;
  for (int k = 2; k >= 0; within /= box->size[k--]) cell[k] = box->low[k] + within % box->size[k];
}
