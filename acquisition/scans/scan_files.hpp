#pragma once

#include <vector>

#include "acquisition/formats/hdf5.hpp"
#include "config/resolve.hpp"

namespace tomoloop {

/// What a file or a set of files holds of a scan. The lists have one value for each frame, or none.
struct ScanFiles {
  std::unique_ptr<ImageFile> darks;
  std::unique_ptr<ImageFile> flats;
  std::unique_ptr<ImageFile> projections;
  std::vector<double> angles_deg;
  std::vector<double> z_mm;
  std::vector<ViewGeometry> poses;
  std::vector<double> monitor;
  std::vector<double> flat_monitor;
  std::vector<int64_t> views_before_dark;
  std::vector<int64_t> views_before_flat;
  bool is_sinogram = false;  ///< The views are the rows of one image.
  InputFacts facts;          ///< Those that do not follow from the above.
};

/// How many millimetres a dataset's unit is; 0 if it names none.
double unit_mm(const Hdf5Reader& file, const std::string& name);

// The next three functions handle the lists of an HDF5 file, and throw InputError.

std::vector<double> read_list(const Hdf5Reader& file, const std::string& name, int64_t frames);
void require_finite(const Hdf5Reader& file, const std::string& name, std::span<const double> values,
                    std::string_view other_way_out = {});

/// Angles that were read from `name`. An automatic `unit` is the one that the file gives them.
std::vector<double> in_degrees(const Hdf5Reader& file, const std::string& name, std::vector<double> angles,
                               AngleUnit unit);

}  // namespace tomoloop
