// SPDX-License-Identifier: MIT
// Copyright (c) the vtsandbox authors
//
// A static program cannot give dlopen its own functions, so QEMU refuses to be built static with plugins.
// Included in QEMU's plugins/loader.c, this takes the place of GModule. It loads what vtsandbox makes and
// nothing else: a shared object of one page, with a second, writable view of that page for its imports.
// The plugin itself stays in vtsandbox, so one build of QEMU serves every version of it.

#include <elf.h>
#include <sys/auxv.h>

#define VTS_PAGE 4096
#define VTS_IMPORT(name) {#name, (void *)name}

static const struct {
	const char *name;
	void *address;
} vts_imports[] = {
	VTS_IMPORT(qemu_plugin_register_vcpu_tb_trans_cb),
	VTS_IMPORT(qemu_plugin_register_vcpu_tb_exec_cb),
	VTS_IMPORT(qemu_plugin_register_vcpu_insn_exec_cb),
	VTS_IMPORT(qemu_plugin_tb_n_insns),
	VTS_IMPORT(qemu_plugin_tb_get_insn),
	VTS_IMPORT(getauxval),
	VTS_IMPORT(atoi),
};

static const char *vts_error;

// Returns the value of a tag in the dynamic section, or 0.
static uint64_t vts_tag(const char *base, int64_t tag)
{
	const Elf64_Ehdr *header = (const void *)base;
	const Elf64_Phdr *segments = (const void *)(base + header->e_phoff);

	for (int i = 0; i < header->e_phnum; i++) {
		if (segments[i].p_type != PT_DYNAMIC)
			continue;
		for (const Elf64_Dyn *entry = (const void *)(base + segments[i].p_offset); entry->d_tag != DT_NULL; entry++)
			if (entry->d_tag == tag)
				return entry->d_un.d_val;
	}
	return 0;
}

static const Elf64_Sym *vts_symbol(const char *base, size_t index)
{
	return (const Elf64_Sym *)(base + vts_tag(base, DT_SYMTAB)) + index;
}

static const char *vts_symbol_name(const char *base, size_t index)
{
	return base + vts_tag(base, DT_STRTAB) + vts_symbol(base, index)->st_name;
}

static bool vts_relocate(char *base)
{
	const Elf64_Rela *relocations = (const void *)(base + vts_tag(base, DT_RELA));

	for (size_t i = 0; i < vts_tag(base, DT_RELASZ) / sizeof(*relocations); i++) {
		const char *name = vts_symbol_name(base, ELF64_R_SYM(relocations[i].r_info));
		size_t found = 0;

		while (found < ARRAY_SIZE(vts_imports) && strcmp(vts_imports[found].name, name) != 0)
			found++;
		if (found == ARRAY_SIZE(vts_imports)) {
			vts_error = g_strdup_printf("this build does not provide %s", name);
			return false;
		}
		memcpy(base + relocations[i].r_offset, &vts_imports[found].address, sizeof(void *));
	}
	return true;
}

static gboolean vts_close(GModule *module)
{
	return munmap(module, 2 * VTS_PAGE) == 0;
}

// The descriptor is used as it is, since a guest may have entered a root that has no /proc.
static GModule *vts_open(const char *path, GModuleFlags flags)
{
	struct stat file;
	char *base;
	int fd;

	vts_error = "this build loads only vtsandbox's plugin";
	if (sscanf(path, "/proc/self/fd/%d", &fd) != 1 || fstat(fd, &file) != 0 || file.st_size != VTS_PAGE)
		return NULL;
	base = mmap(NULL, 2 * VTS_PAGE, PROT_READ | PROT_EXEC, MAP_PRIVATE, fd, 0);
	if (base == MAP_FAILED) {
		vts_error = strerror(errno);
		return NULL;
	}
	if (mmap(base + VTS_PAGE, VTS_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_FIXED, fd, 0) == MAP_FAILED)
		vts_error = strerror(errno);
	else if (memcmp(base, ELFMAG, SELFMAG) == 0 && vts_relocate(base))
		return (GModule *)base;
	vts_close((GModule *)base);
	return NULL;
}

static gboolean vts_lookup(GModule *module, const char *name, gpointer *address)
{
	char *base = (char *)module;
	const uint32_t *hash = (const void *)(base + vts_tag(base, DT_HASH));
	uint32_t symbols = hash[1];

	for (uint32_t i = 1; i < symbols; i++) {
		if (strcmp(vts_symbol_name(base, i), name) == 0) {
			*address = base + vts_symbol(base, i)->st_value;
			return true;
		}
	}
	vts_error = g_strdup_printf("it has no %s", name);
	return false;
}

#define g_module_open vts_open
#define g_module_symbol vts_lookup
#define g_module_close vts_close
#define g_module_error() vts_error
