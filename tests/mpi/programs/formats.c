// formats write|read: a matrix, split by columns, in an HDF5 file and in a NetCDF file.
#include <hdf5.h>
#include <pnetcdf.h>
#include <string.h>

#include "check.h"

enum { kRows = 96, kColumns = 3072 };

static int values[kRows * kColumns];
static int width;

static int value_of(int cell) { return cell / width * kColumns + rank * width + cell % width + 1; }

static void prepare(int writing) {
  for (int i = 0; i < kRows * width; ++i) values[i] = writing ? value_of(i) : 0;
}

static void verify(void) {
  for (int i = 0; i < kRows * width; ++i) REQUIRE(values[i] == value_of(i));
}

static void hdf5_dataset(hid_t file, const char* name, int writing, int collective, int chunked) {
  const hsize_t own[] = {kRows, (hsize_t)width};
  const hid_t memory = H5Screate_simple(2, own, NULL);
  const hid_t space = H5Screate_simple(2, (hsize_t[]){kRows, kColumns}, NULL);
  const hid_t creation = H5Pcreate(H5P_DATASET_CREATE);
  H5Pset_obj_track_times(creation, 0);
  if (chunked) H5Pset_chunk(creation, 2, (hsize_t[]){32, 1024});
  const hid_t set =
      writing ? H5Dcreate2(file, name, H5T_NATIVE_INT, space, H5P_DEFAULT, creation, H5P_DEFAULT)
              : H5Dopen2(file, name, H5P_DEFAULT);
  H5Sselect_hyperslab(space, H5S_SELECT_SET, (hsize_t[]){0, (hsize_t)rank * own[1]}, NULL, own,
                      NULL);
  const hid_t how = H5Pcreate(H5P_DATASET_XFER);
  H5Pset_dxpl_mpio(how, collective ? H5FD_MPIO_COLLECTIVE : H5FD_MPIO_INDEPENDENT);
  prepare(writing);
  REQUIRE((writing ? H5Dwrite(set, H5T_NATIVE_INT, memory, space, how, values)
                   : H5Dread(set, H5T_NATIVE_INT, memory, space, how, values)) >= 0);
  verify();
  REQUIRE(H5Dclose(set) >= 0);
}

static void hdf5(int writing) {
  const hid_t access = H5Pcreate(H5P_FILE_ACCESS);
  H5Pset_fapl_mpio(access, MPI_COMM_WORLD, MPI_INFO_NULL);
  const hid_t file = writing ? H5Fcreate("matrix.h5", H5F_ACC_TRUNC, H5P_DEFAULT, access)
                             : H5Fopen("matrix.h5", H5F_ACC_RDONLY, access);
  REQUIRE(file >= 0);
  hdf5_dataset(file, "collective", writing, 1, 0);
  hdf5_dataset(file, "independent", writing, 0, 0);
  hdf5_dataset(file, "chunked", writing, 1, 1);
  REQUIRE(H5Fclose(file) >= 0);
}

static void pnetcdf(int writing) {
  int file = 0;
  if (writing) {
    int dimensions[2];
    REQUIRE(ncmpi_create(MPI_COMM_WORLD, "matrix.nc", NC_CLOBBER, MPI_INFO_NULL, &file) ==
            NC_NOERR);
    ncmpi_def_dim(file, "row", kRows, &dimensions[0]);
    ncmpi_def_dim(file, "column", kColumns, &dimensions[1]);
    ncmpi_def_var(file, "collective", NC_INT, 2, dimensions, &(int){0});
    ncmpi_def_var(file, "independent", NC_INT, 2, dimensions, &(int){0});
    REQUIRE(ncmpi_enddef(file) == NC_NOERR);
  } else {
    REQUIRE(ncmpi_open(MPI_COMM_WORLD, "matrix.nc", NC_NOWRITE, MPI_INFO_NULL, &file) == NC_NOERR);
  }
  const MPI_Offset first[] = {0, (MPI_Offset)rank * width};
  const MPI_Offset own[] = {kRows, width};
  prepare(writing);
  REQUIRE((writing ? ncmpi_put_vara_int_all(file, 0, first, own, values)
                   : ncmpi_get_vara_int_all(file, 0, first, own, values)) == NC_NOERR);
  verify();
  ncmpi_begin_indep_data(file);
  prepare(writing);
  REQUIRE((writing ? ncmpi_put_vara_int(file, 1, first, own, values)
                   : ncmpi_get_vara_int(file, 1, first, own, values)) == NC_NOERR);
  verify();
  REQUIRE(ncmpi_close(file) == NC_NOERR);
}

int main(int argc, char** argv) {
  start(&argc, &argv);
  REQUIRE(argc == 2 && kColumns % ranks == 0);
  width = kColumns / ranks;
  hdf5(strcmp(argv[1], "write") == 0);
  pnetcdf(strcmp(argv[1], "write") == 0);
  H5close();
  MPI_Finalize();
}
