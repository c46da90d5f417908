#include "tools/dump_file.hpp"

#include <algorithm>
#include <filesystem>

#include "rt/volume_file.hpp"
#include "tools/console.hpp"

namespace tomoloop {

DumpFile::DumpFile(std::string path, const Scanner& scanner, Stage stage)
    : path_(std::move(path)),
      layout_(layout_after(scanner, stage)),
      views_(scanner.trajectory.views),
      page_(static_cast<size_t>(layout_.columns) * layout_.rows) {}

void DumpFile::add_view(const float* view) {
  if (!error_.empty()) return;
  for (size_t row = 0; row < static_cast<size_t>(layout_.rows); ++row)
    std::copy_n(view + row * layout_.stride, layout_.columns, &page_[row * layout_.columns]);
  try {
    if (!file_) file_.emplace(partial_name(path_), layout_.columns, layout_.rows, views_);
    file_->append(page_.data());
  } catch (const std::exception& error) {
    error_ = error.what();
  }
}

void DumpFile::end_scan(ScanReport& report) {
  if (file_ && error_.empty()) {
    file_.reset();
    std::error_code error;
    std::filesystem::rename(partial_name(path_), path_, error);
    if (error) error_ = path_ + ": " + error.message() + '.';
    if (!error) log_info("The views are in " + path_ + '.');
  }
  if (!report.error.empty() && !error_.empty()) report.error += ' ';
  report.error += error_;
}

}  // namespace tomoloop
