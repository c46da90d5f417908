#pragma once

// What libtomoloop_mpi.so exports. It is loaded only under mpirun, so that the program runs where there is no MPI.

namespace tomoloop {

struct MpiCalls {
  void (*start)(int* rank, int* ranks);

  /// Every rank has to call it. Gives each the numbers of all, and leaves MPI.
  void (*finish)(int own, int* all);
};

constexpr const char* kMpiCallsName = "tomoloop_mpi_calls_1";

}  // namespace tomoloop
