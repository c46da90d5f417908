#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <string>
#include <system_error>

namespace tomoloop {

/// Returns when that file or folder is on the disk, on file systems that can tell. Throws std::system_error.
inline void sync_to_disk(const std::string& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  const int error = file >= 0 && fdatasync(file) == 0 ? 0 : errno;
  if (file >= 0) close(file);
  if (error != 0 && error != EINVAL) throw std::system_error(error, std::generic_category(), path);
}

}  // namespace tomoloop
