#pragma once

// What libtomoloop_mpi.so exports. It is loaded only under mpirun, so that the program runs where there is no MPI.

namespace tomoloop {

struct MpiCalls {
  void (*start)(int* rank, int* ranks);

  /// Gathers each rank's `own` number into `all`, and leaves MPI. Every rank has to call it.
  void (*finish)(int own, int* all);
};

constexpr const char* kMpiCallsName = "tomoloop_mpi_calls_1";

}  // namespace tomoloop
