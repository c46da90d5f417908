#include "tools/cli/mpi_module.hpp"

#include <mpi.h>

// MPI's own errors end all ranks.

namespace {

void start(int* rank, int* ranks) {
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, rank);
  MPI_Comm_size(MPI_COMM_WORLD, ranks);
}

void finish(int own, int* all) {
  MPI_Allgather(&own, 1, MPI_INT, all, 1, MPI_INT, MPI_COMM_WORLD);
  MPI_Finalize();
}

}  // namespace

extern "C" __attribute__((visibility("default"))) const tomoloop::MpiCalls tomoloop_mpi_calls_1 = {start, finish};
