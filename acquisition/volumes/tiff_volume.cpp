#include "acquisition/volumes/tiff_volume.hpp"

#include <fmt/format.h>

#include "acquisition/formats/tiff_file.hpp"
#include "acquisition/volumes/tiff_writer.hpp"

namespace tomoloop {
namespace {

class TiffVolume final : public VolumeWriter {
 public:
  TiffVolume(const std::string& path, const VolumeFacts& facts)
      : facts_(facts), file_(path, facts.grid.nx, facts.grid.ny) {}

  void append(std::span<const float> slice, int64_t /*views_missing*/) override { file_.append(slice.data()); }

  /// ImageJ puts voxel i at (i - origin) times its size, which is positive. So its z is -z where the slices fall.
  void close(const std::string& report) override {
    const Volume& grid = facts_.grid;
    facts_.report = report;
    file_.close({grid.voxel_mm,
                 fmt::format("unit=mm\nspacing={}\nxorigin={}\nyorigin={}\nzorigin={}\nvunit={}\nloop=false\n",
                             std::abs(grid.slice_mm), -grid.x_mm(0) / grid.voxel_mm, -grid.y_mm(0) / grid.voxel_mm,
                             -grid.first_slice_mm / grid.slice_mm, grid.unit_name()),
                 to_notes(facts_)});
  }

 private:
  VolumeFacts facts_;
  TiffWriter file_;
};

}  // namespace

std::unique_ptr<VolumeWriter> create_tiff_volume(const std::string& path, const VolumeFacts& facts,
                                                 const DicomLabels& /*labels*/) {
  return std::make_unique<TiffVolume>(path, facts);
}

bool is_tiff_volume(const std::string& path) {
  return read_imagej_info(path).find("\n# tomoloop ") != std::string::npos;
}

std::optional<StoredVolume> open_tiff_volume(const std::string& path) {
  return StoredVolume{open_tiff(path), from_notes(read_imagej_info(path), path)};
}

}  // namespace tomoloop
