// C++ streams and std::filesystem. Copies standard input to standard output, then reports.
#include <filesystem>
#include <fstream>
#include <iostream>

int main(int argc, char** /*argv*/) {
  std::ios::sync_with_stdio(argc == 1);
  std::cout << std::cin.rdbuf();
  std::fstream file("F", std::ios::in | std::ios::out | std::ios::trunc);
  for (int i = 0; i < 5000; ++i) file << i << '\n';
  file << std::string(30000, 'x');
  file.seekp(4000) << "patched";
  std::string word;
  file.seekg(3990) >> word >> word >> word;
  std::cout << word << ' ' << file.seekg(0, std::ios::end).tellg() << '\n';
  file.close();
  std::ofstream("F", std::ios::app) << "appended";
  std::cout << std::ifstream("F").rdbuf()->in_avail() << '\n';
  std::error_code error;
  std::filesystem::copy_file("F", "G", std::filesystem::copy_options::overwrite_existing, error);
  std::filesystem::resize_file("G", 12345, error);
  std::cout << std::filesystem::file_size("G", error) << error << '\n';
}
