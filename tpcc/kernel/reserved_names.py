"""The names that C, C++, their libraries and their compilers keep for themselves."""

from __future__ import annotations

import re

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t char32_t
    class co_await co_return co_yield compl concept const const_cast consteval constexpr constinit continue
    decltype default defined delete do double dynamic_cast else enum explicit export extern false float for
    friend goto if inline int long mutable namespace new noexcept not not_eq nullptr operator or or_eq
    private protected public register reinterpret_cast requires restrict return short signed sizeof static
    static_assert static_cast struct switch template this thread_local throw true try typedef typeid
    typename typeof typeof_unqual union unsigned using virtual void volatile wchar_t while xor xor_eq
"""

_PREDEFINED = "main std linux unix i386 WIN32 WIN64 WINNT"

# Each also exists with a suffix for its precision.
_MATHEMATICS = """
    acos acosh asin asinh atan atan2 atanh cabs cacos cacosh canonicalize carg casin casinh catan catanh cbrt
    ccos ccosh ceil cexp cimag clog clog10 conj copysign cos cosh cpow cproj creal csin csinh csqrt ctan
    ctanh drem erf erfc exp exp10 exp2 expm1 fabs fdim finite floor fma fmax fmaximum fmaximum_mag
    fmaximum_mag_num fmaximum_num fmaxmag fmin fminimum fminimum_mag fminimum_mag_num fminimum_num fminmag
    fmod frexp fromfp fromfpx gamma getpayload hypot ilogb isinf isnan j0 j1 jn ldexp lgamma llogb llrint
    llround log log10 log1p log2 logb lrint lround modf nan nearbyint nextafter nextdown nexttoward nextup
    pow pow10 remainder remquo rint round roundeven scalb scalbln scalbn setpayload setpayloadsig signbit
    significand sin sincos sinh sqrt strfrom strto tan tanh tgamma totalorder totalordermag trunc ufromfp
    ufromfpx y0 y1 yn
"""

_STANDARD_LIBRARY = """
    abort abs aligned_alloc asctime assert at_quick_exit atexit atof atoi atol atoll atomic_init bsearch
    btowc call_once calloc clearerr clock cnd_init complex ctime difftime div errno exit fclose feclearexcept
    fegetenv fegetexceptflag fegetround feholdexcept feof feraiseexcept ferror fesetenv fesetexceptflag
    fesetround fetestexcept feupdateenv fflush fgetc fgetpos fgets fopen fpclassify fprintf fputc fputs fread
    free freopen fscanf fseek fsetpos ftell fwrite getc getchar getenv gets gmtime imaginary imaxabs imaxdiv
    isalnum isalpha isblank iscntrl isdigit isfinite isgraph isgreater isgreaterequal isless islessequal
    islessgreater islower isnormal isprint ispunct isspace isunordered isupper isxdigit labs ldiv llabs lldiv
    localeconv localtime longjmp malloc math_errhandling mblen mbstowcs mbtowc memchr memcmp memcpy memmove
    memset mktime mtx_init noreturn offsetof perror printf putc putchar puts qsort quick_exit raise rand
    realloc remove rename rewind scanf setbuf setjmp setlocale setvbuf signal snprintf sprintf srand sscanf
    stderr stdin stdout strcat strchr strcmp strcoll strcpy strcspn strdup strerror strftime strlen strncat
    strncmp strncpy strndup strpbrk strrchr strspn strstr strtod strtok strtold strtoll strtoul strtoull
    strxfrm system time tmpfile tmpnam tolower toupper towlower towupper ungetc unreachable va_arg va_copy
    va_end va_list va_start vfprintf vfscanf vprintf vscanf vsnprintf vsprintf vsscanf wcscmp wcscpy wcslen
    wcstombs wctomb
    BUFSIZ CHAR_BIT EDOM EOF ERANGE EXIT_FAILURE EXIT_SUCCESS FILE I INFINITY MAXFLOAT MB_CUR_MAX NAN NDEBUG
    NULL RAND_MAX
"""

# What POSIX and glibc declare in the standard headers, and the system calls that a program's own
# definition would replace at link time.
_SYSTEM_LIBRARY = """
    a64l accept access alarm alloca arc4random basename bcmp bcopy bind brk bzero chdir clearenv close connect
    dcgettext dgettext drand48 dup ecvt environ erand48 execl execle execlp execv execve execvp explicit_bzero
    fadd fcntl fcvt fd_mask fd_set fdiv ffma ffs ffsl ffsll fmul fork fsqrt fstat fsub dadd ddiv dfma dmul
    dsqrt dsub gcvt getline getloadavg getpid getpt getsubopt gettext grantpt index initstate ioctl isascii
    iscanonical iseqsig issignaling issubnormal iszero jrand48 kill l64a lcong48 link listen lrand48 lseek
    memccpy memfrob memmem mempcpy memrchr mkdir mkdtemp mkstemp mktemp mmap mrand48 munmap nrand48 on_exit
    open pause pipe poll posix_memalign pselect ptsname putenv qecvt qfcvt qgcvt random rawmemchr read
    reallocarray realpath recv rindex rpmatch sbrk seed48 select sem_init send setenv setstate signgam sleep
    socket srand48 srandom stat stpcpy stpncpy strcasecmp strcasestr strchrnul strfmon strfry strncasecmp
    strnlen strsep strsignal strtoq strtouq strverscmp sync timespec timeval toascii u_char u_int u_long
    u_short uint ulong unlink unlockpt unsetenv ushort valloc wait write
    arc4random_buf arc4random_uniform canonicalize_file_name comparison_fn_t posix_openpt secure_getenv
    sigabbrev_np sigdescr_np strdupa strfromd strndupa
    NFDBITS BIG_ENDIAN BYTE_ORDER LITTLE_ENDIAN PDP_ENDIAN
"""

# What C23 adds to math.h. The second list is for decimal types only.
_C23_MATHEMATICS = """
    acospi asinpi atan2pi atanpi compoundn cospi exp10m1 exp2m1 log10p1 log2p1 logp1 pown powr rootn rsqrt
    sinpi tanpi
"""
_C23_DECIMAL = "decodebin decodedec encodebin encodedec llquantexp quantize quantum samequantum"

# The rest of C23's library, with the older parts that a program seldom includes.
_C23_LIBRARY = """
    c16rtomb c32rtomb c8rtomb ckd_add ckd_mul ckd_sub fe_dec_getround fe_dec_setround fegetmode femode_t
    fenv_t fesetexcept fesetmode fetestexceptflag fexcept_t fgetwc fgetws fputwc fputws
    free_aligned_sized free_sized fwide fwprintf fwscanf getwc getwchar imaxdiv_t jmp_buf
    kill_dependency long_double_t mbrlen mbrtoc16 mbrtoc32 mbrtoc8 mbrtowc mbsinit mbsrtowcs mbstate_t
    memalignment memset_explicit once_flag putwc putwchar sig_atomic_t strtoimax strtoumax swprintf swscanf
    timegm timespec_get timespec_getres towctrans ungetwc vfwprintf vfwscanf vswprintf vswscanf
    vwprintf vwscanf wcrtomb wctob wctrans wctrans_t wctype wctype_t wmemchr wmemcmp wmemcpy wmemmove wmemset
    wprintf wscanf
    BITINT_MAXWIDTH BOOL_MAX BOOL_WIDTH CLOCKS_PER_SEC CR_DECIMAL_DIG DECIMAL_DIG DEC_EVAL_METHOD DEC_INFINITY
    DEC_NAN EILSEQ FILENAME_MAX FOPEN_MAX L_tmpnam MB_LEN_MAX ONCE_FLAG_INIT SEEK_CUR SEEK_END SEEK_SET
    TIME_ACTIVE TIME_MONOTONIC TIME_THREAD_ACTIVE TIME_UTC TMP_MAX TSS_DTOR_ITERATIONS WEOF
"""

_TYPE_STEMS = """
    blkcnt blksize caddr clock clockid daddr dev div double float fpos fsblkcnt fsfilcnt fsid gid id ino key
    ldiv lldiv locale loff max_align mode nlink nullptr off pid ptrdiff quad register sigset size ssize
    suseconds time timer u_quad uid useconds wint
"""

_NEON_OPERATIONS = (
    "abs|add|and|bic|bsl|ceq|cge|cgt|cle|clt|combine|cvt|div|dup|eor|ext|fma|fms|get|hadd|hsub|ld|max|min"
    "|mla|mls|mov|mul|neg|orr|padd|qdmul|qrdmul|reinterpret|rev|set|shl|shr|sqrt|st|sub|trn|uzp|zip"
)


class _Names:
    """The names that are one of the stems, followed by a match of the regular expression `ending`.

    One expression for all the stems would take longer to compile than all the checks of a file.
    """

    def __init__(self, stems: str, ending: str = "") -> None:
        self._stems, self._ending = tuple(stems.split()), ending

    def __contains__(self, name: str) -> bool:
        if not name.startswith(self._stems):
            return False
        endings = (name.removeprefix(stem) for stem in self._stems if name.startswith(stem))
        return any(re.fullmatch(self._ending, ending) for ending in endings)


_OTHER_LIBRARY_NAMES = "|".join(
    [
        # Types, such as uint_fast8_t and float32x4_t.
        r"(?:(?:u_?)?int(?:\d|_least|_fast|max|ptr)\w*|(?:b?float|poly)\d\w*)_t",
        r"(?:pthread|omp|GOMP)_\w+|FD_(?:CLR|ISSET|SET|SETSIZE|ZERO)|(?:FLT|DBL|LDBL|FP|MATH)_[A-Z_]+",
        # Constants, such as M_PI_2 and M_LN2f.
        r"M_(?:E|PI|[12]_PI|2_SQRTPI|SQRT2|SQRT1_2|LN2|LN10|LOG2E|LOG10E)(?:_[24])?(?:[fl]\d*x?)?",
        r"(?:HUGE_VAL_?|SNAN)(?:[FL]\d*X?)?|FP_[IL]LOGB0|SIG_ATOMIC_\w+",
        # The macros for waiting on a process, such as WIFEXITED.
        r"W(?:IF)?(?:CONTINUED|EXITED|SIGNALED|STOPPED)|W(?:EXITSTATUS|NOHANG|NOWAIT|\w+SIG|UNTRACED)",
        # Arithmetic that narrows, such as fadd and f32mulf64; and byte order, such as htole32.
        r"(?:[fd]|f\d+x?)(?:add|sub|mul|div|fma|sqrt)(?:l|f\d+x?)|hto[bl]e\d+|[bl]e\d+toh",
        r"str[a-z0-9]+_(?:l|np)|mko?stemps?(?:64)?|(?:blkcnt|fsblkcnt|fsfilcnt|ino|off)64_t",
        r"(?:U?INT\w*|U?L?LONG|U?SHRT|[SU]?CHAR|SIZE|PTRDIFF|WCHAR|WINT)_(?:MIN|MAX|WIDTH|C)",
    ]
)
_IN_LIBRARY = "a name in the C library"
_OWNERS = [
    ("a keyword of C or C++", _Names(_KEYWORDS)),
    ("given a meaning by the compiler", _Names(_PREDEFINED)),
    ("reserved for the compiler", _Names("_", r"\w*")),
    ("a function of the C math library", _Names(_MATHEMATICS, r"(?:[fl]|f(?:16|32|64|128)x?)?(?:_r)?")),
    (_IN_LIBRARY, _Names(_STANDARD_LIBRARY + _SYSTEM_LIBRARY, "(?:_r)?")),
    (_IN_LIBRARY, _Names(_TYPE_STEMS, "_t")),
    # Such as vaddq_f32 and vld1q_lane_u8.
    ("a vector intrinsic", _Names("v", rf"(?:{_NEON_OPERATIONS})[1-4l]?q?(?:_\w+)?_[fsup](?:8|16|32|64)")),
]

# The suffixes of C23's floating types, such as the f64 of sinf64 and the d128 of sind128.
_BINARY, _DECIMAL = r"f\d{2,}x?", r"d\d{2,}x?"
_ANY_WIDTH = f"(?:{_BINARY}|{_DECIMAL})"
_WIDTH_STARTS = " ".join(f"{letter}{digit}" for letter in "fd" for digit in range(10))
_ENCODING = f"enc(?:bin|dec)?{_ANY_WIDTH}"
_IN_LATER_HEADERS = [
    _Names(_C23_MATHEMATICS, "[fl]?"),
    _Names(_MATHEMATICS + _C23_MATHEMATICS, _ANY_WIDTH),
    _Names(_C23_DECIMAL, _DECIMAL),
    _Names("llquantexp quantize quantum samequantum"),
    _Names(_C23_LIBRARY),
    # Arithmetic that narrows, such as f32addf64; and encodings, such as encodef32 and f32encf64.
    _Names(_WIDTH_STARTS, rf"\d+x?(?:(?:add|sub|mul|div|fma|sqrt){_ANY_WIDTH}?|{_ENCODING})"),
    _Names("encode decode", _BINARY),
    _Names("strfrom strto wcsto", _ENCODING),
    _Names("wcsto", rf"[dfkl]|ld|ll|ull?|[iu]max|{_ANY_WIDTH}"),
    _Names("wcs", "n?cat|r?chr|coll|c?spn|ftime|ncmp|ncpy|pbrk|rtombs|str|xfrm"),
    _Names("isw", "alnum|alpha|blank|cntrl|ctype|digit|graph|lower|print|punct|space|upper|xdigit"),
    _Names(
        "stdc_",
        r"(?:(?:first_)?(?:leading|trailing)_(?:zero|one)s?|count_(?:zeros|ones)|has_single_bit"
        r"|bit_(?:width|floor|ceil))(?:_u(?:[csil]|ll))?",
    ),
    _Names(
        "atomic_",
        r"(?:compare_exchange_(?:strong|weak)|exchange|fetch_(?:add|and|or|sub|xor)|load|store"
        r"|flag_(?:clear|test_and_set))(?:_explicit)?|(?:signal|thread)_fence|is_lock_free|bool|flag|schar"
        r"|u?(?:char|int|l?long|short)|\w+_t",
    ),
    _Names("ATOMIC_", r"\w+_LOCK_FREE|FLAG_INIT"),
    _Names("memory_order", "(?:_(?:acq_rel|acquire|consume|relaxed|release|seq_cst))?"),
    _Names("cnd_", "broadcast|destroy|signal|t|timedwait|wait"),
    _Names("tss_", "create|delete|dtor_t|get|set|t"),
    _Names("mtx_", "destroy|(?:timed|try|un)?lock|plain|recursive|t|timed"),
    _Names(
        "thrd_", "busy|create|current|detach|equal|error|exit|join|nomem|sleep|start_t|success|t|timedout"
    ),
    _Names("thrd_yield"),
    _Names(
        "FLT DEC",
        r"\d{2,}X?_(?:DIG|DECIMAL_DIG|EPSILON|MANT_DIG|(?:MAX|MIN)(?:_10)?(?:_EXP)?|SNAN|TRUE_MIN)",
    ),
    _Names("HUGE_VAL_D", r"\d+X?"),
    _Names("CMPLX", r"(?:[FL]|F\d+X?)?"),
    _Names("FP_FAST_", r"[DF]\w+"),
    _Names("PRI SCN", r"[bBdiouxX](?:(?:LEAST|FAST)?\d+|MAX|PTR)"),
    _Names("FE_ FE_DEC_", "DOWNWARD|TONEAREST|TONEARESTFROMZERO|TOWARDZERO|UPWARD"),
    _Names(
        "FE_", "ALL_EXCEPT|DFL_ENV|DFL_MODE|DIVBYZERO|INEXACT|INVALID|OVERFLOW|SNANS_ALWAYS_SIGNAL|UNDERFLOW"
    ),
]


def is_in_later_headers(name: str) -> bool:
    """Whether a standard header of C23 declares a name that `owner_of` lets pass."""
    return any(name in names for names in _IN_LATER_HEADERS)


def owner_of(name: str) -> str | None:
    """What already has this name, in words that follow "it is"; None if the name is free."""
    for owner, names in _OWNERS:
        if name in names:
            return owner
    return _IN_LIBRARY if re.fullmatch(_OTHER_LIBRARY_NAMES, name) else None
