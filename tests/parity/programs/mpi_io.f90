! Open MPI's Fortran bindings call PMPI_* directly.
program ranks_write
  use mpi
  implicit none
  integer :: rank, ranks, file, error, i, total, row(3000)
  integer(mpi_offset_kind) :: bytes = 12000

  call mpi_init(error)
  call mpi_comm_rank(mpi_comm_world, rank, error)
  call mpi_comm_size(mpi_comm_world, ranks, error)
  row = [(rank*3000 + i, i=1, 3000)]
  call mpi_file_open(mpi_comm_world, 'data', mpi_mode_create + mpi_mode_rdwr, mpi_info_null, file, error)
  if (error /= mpi_success) error stop 'cannot open the file'
  call mpi_file_write_at_all(file, rank*bytes, row, 3000, mpi_integer, mpi_status_ignore, error)
  call mpi_file_sync(file, error)
  call mpi_barrier(mpi_comm_world, error)
  call mpi_file_sync(file, error)
  call mpi_file_read_at(file, mod(rank + 1, ranks)*bytes, row, 3000, mpi_integer, mpi_status_ignore, error)
  call mpi_file_close(file, error)
  total = sum(row)
  if (rank == 0) print *, total
  call mpi_finalize(error)
end program
