/* A box of cubic cells, numbered by recursive bisection: the box is halved across its longest axis,
 * and one half comes before the other. Any run of numbers is then a compact region. */
#pragma once

#include <stdint.h>

typedef struct {
  int64_t low[3], size[3];
  int64_t first; /* its first cell's number */
} Box;

typedef struct {
  int64_t cells; /* those of the box with higher numbers are left out */
  Box whole;
  Box leaf; /* of the latest cell asked for; the next is likely to lie there too */
} Mesh;

/* About a cube, and if possible a box of exactly so many cells. */
Mesh MeshCreate(int64_t cells);
/* -1 outside the mesh. */
int64_t MeshNumber(Mesh *mesh, const int64_t cell[3]);
void MeshCell(Mesh *mesh, int64_t number, int64_t cell[3]);
