#include "rt/library/lent_scan.hpp"

#include <algorithm>

#include "acquisition/scans/file_scan.hpp"
#include "config/input_error.hpp"

namespace tomoloop {
namespace {

/// A job's frames of one kind. Their type is known once one has been read.
class LentImages final : public ImageFile {
 public:
  LentImages(const tomoloop_job& job, void* user, FrameKind kind, int64_t pages)
      : job_(job), user_(user), kind_(kind), pages_(pages) {}

  [[nodiscard]] ImageShape shape() const override { return {job_.columns, job_.rows, type_}; }
  [[nodiscard]] int64_t pages() const override { return pages_; }

  void read_rows(int64_t page, RowRange rows, std::byte* pixels) override {
    const int32_t type = job_.read(user_, static_cast<int32_t>(kind_), page, rows.first, rows.count, pixels);
    if (type == 0) throw Stopped();
    if (type < TOMOLOOP_U8 || type > TOMOLOOP_F32) throw InputError("The job's read has returned no pixel type.");
    type_ = static_cast<PixelType>(type);
  }

 private:
  tomoloop_job job_;
  void* user_;
  FrameKind kind_;
  int64_t pages_;
  PixelType type_ = PixelType::f32;
};

std::vector<double> finite_list(const double* values, int64_t count) {
  std::vector<double> list(values, values + (values != nullptr ? count : 0));
  if (!std::ranges::all_of(list, [](double value) { return std::isfinite(value); }))
    throw InputError("An angle or a table position is not finite.");
  return list;
}

}  // namespace

std::vector<ViewGeometry> poses_of(const tomoloop_job& job) {
  std::vector<ViewGeometry> poses;
  for (int64_t n = 0; job.poses != nullptr && n < job.views; ++n) {
    const double* at = job.poses + n * kPoseNumbers;
    poses.push_back({{at[0], at[1], at[2]}, {at[3], at[4], at[5]}, {at[6], at[7], at[8]}, {at[9], at[10], at[11]}});
  }
  return poses;
}

std::unique_ptr<StoredScan> lend_scan(const tomoloop_job& job, void* user, const Settings& settings) {
  if (job.views < 1 || job.darks < 0 || job.flats < 0 || std::min(job.columns, job.rows) < 1 ||
      std::max(job.columns, job.rows) > 16384)
    throw InputError("A scan has one view or more, of 1 to 16384 columns and rows.");
  const auto images = [&](FrameKind kind, int64_t pages) {
    return pages > 0 ? std::make_unique<LentImages>(job, user, kind, pages) : nullptr;
  };
  ScanFiles files;
  files.darks = images(FrameKind::dark, job.darks);
  files.flats = images(FrameKind::flat, job.flats);
  files.projections = images(FrameKind::projection, job.views);
  files.poses = poses_of(job);
  if (files.poses.empty()) {
    files.angles_deg = finite_list(job.angles_deg, job.views);
    files.z_mm = finite_list(job.z_mm, job.views);
  }
  if (job.monitor != nullptr) {
    files.monitor.assign(job.monitor, job.monitor + job.views);
    files.flat_monitor.assign(job.flats, 1);
  }
  return make_file_scan("The scan", std::move(files), settings);
}

}  // namespace tomoloop
