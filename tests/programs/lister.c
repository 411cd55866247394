// Lists a folder in the order that it is read.
#include <dirent.h>
#include <stdio.h>

int main(int argc, char **argv) {
  DIR *folder = argc == 2 ? opendir(argv[1]) : NULL;
  if (!folder)
    return 1;
  for (struct dirent *entry; (entry = readdir(folder));)
    printf("%s ", entry->d_name);
  puts("");
}
