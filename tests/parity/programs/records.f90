! Formatted, unformatted, direct-access and stream files.
program records
  implicit none
  integer :: i, bytes, row(700)

  open (10, file='formatted', status='replace')
  write (10, '(i8)') (i, i=1, 3000)
  rewind (10)
  read (10, *) row
  endfile (10)
  close (10)
  print *, sum(row)

  open (10, file='unformatted', form='unformatted')
  do i = 1, 9
    write (10) row*i
  end do
  backspace (10)
  backspace (10)
  read (10) row
  write (10) i
  close (10)
  print *, sum(row)

  open (10, file='direct', access='direct', recl=2800)
  do i = 11, 1, -2
    write (10, rec=i) row + i
  end do
  read (10, rec=7) row
  close (10)
  print *, sum(row)

  open (10, file='direct', access='stream', position='append', asynchronous='yes')
  write (10, asynchronous='yes') row
  close (10)
  inquire (file='direct', size=bytes)
  print *, bytes
end program
