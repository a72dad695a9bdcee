/* Preloaded into a run, turns each start of a persistent send into a buffered one. PETSc's
 * exchanges use the first kind, and Open MPI's monitoring counts only the second. */
#include <mpi.h>
#include <stdlib.h>

enum { MOST_SENDS = 4096, ROOM = 1 << 26 };

static struct Send {
  MPI_Request request;
  const void *buffer;
  MPI_Datatype type;
  MPI_Comm comm;
  int count, to, tag;
} sends[MOST_SENDS];
static int known;

int MPI_Send_init(const void *buffer, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm,
                  MPI_Request *request) {
  static char room[ROOM];
  if (!known) (void)PMPI_Buffer_attach(room, ROOM);
  if (known == MOST_SENDS) abort();
  const int code = PMPI_Send_init(buffer, count, type, to, tag, comm, request);
  sends[known++] = (struct Send){*request, buffer, type, comm, count, to, tag};
  return code;
}

int MPI_Request_free(MPI_Request *request) {
  for (int k = 0; k < known; k++) {
    if (sends[k].request == *request) sends[k].request = MPI_REQUEST_NULL;
  }
  return PMPI_Request_free(request);
}

int MPI_Start(MPI_Request *request) {
  for (const struct Send *s = sends; s < sends + known; s++) {
    if (s->request == *request)
      return PMPI_Bsend(s->buffer, s->count, s->type, s->to, s->tag, s->comm);
  }
  return PMPI_Start(request);
}

int MPI_Startall(int count, MPI_Request requests[]) {
  int code = MPI_SUCCESS;
  for (int k = 0; k < count && code == MPI_SUCCESS; k++) code = MPI_Start(&requests[k]);
  return code;
}
