#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace tomoloop {

/// Why a pixel is not to be trusted. The values are those in the calibration file.
enum class Defect : uint8_t { none = 0, dead = 1, hot = 2, noisy = 3, nonlinear = 4, in_bad_column = 5 };

/// What the service routines have found of one machine. Its images lie as frames are sent, and may be empty.
struct Calibration {
  std::string path;
  int sent_columns = 0;
  int sent_rows = 0;
  std::map<std::string, std::string> keys;  ///< Keys of the scanner file, with their values as TOML.
  std::vector<float> dark;
  std::vector<float> flat;
  std::vector<Defect> defects;
  std::string history;  ///< A JSON line for each result that was applied.
};

}  // namespace tomoloop
