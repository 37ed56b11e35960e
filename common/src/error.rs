//! Errors and warnings, with MySQL's numbers and SQLSTATEs.

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error or a warning, as the client sees it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[error("ERROR {} ({}): {message}", code.number(), code.sql_state())]
pub struct Error {
    pub code: Code,
    pub message: String,
}

impl Error {
    /// A feature that MySQL has and UnnestDB does not.
    pub fn unsupported(feature: impl std::fmt::Display) -> Self {
        Code::NotSupported
            .error(format!("This version of UnnestDB doesn't yet support '{feature}'"))
    }

    /// A transaction that lost to another, changed nothing, and may be run again.
    pub fn write_conflict(cause: impl std::fmt::Display) -> Self {
        Code::WriteConflict.error(format!("Write conflict: {cause}; try restarting transaction"))
    }

    /// A failure to make, write or read a file in `TMPDIR`.
    pub fn temporary_file(cause: std::io::Error) -> Self {
        let folder = std::env::temp_dir();
        Code::OutOfResources
            .error(format!("Cannot use a temporary file in {}: {cause}", folder.display()))
    }

    /// A broken invariant: a fault of ours, not of the input.
    pub fn internal(cause: impl std::fmt::Display) -> Self {
        Code::Unknown.error(format!("Internal error: {cause}"))
    }

    pub fn interrupted() -> Self {
        Code::Interrupted.error("Query execution was interrupted")
    }

    pub fn shutting_down() -> Self {
        Code::ShuttingDown.error("Server shutdown in progress")
    }
}

impl From<arrow_schema::ArrowError> for Error {
    fn from(error: arrow_schema::ArrowError) -> Self {
        Self::internal(error)
    }
}

macro_rules! codes {
    ($($name:ident = $number:literal $state:literal,)*) => {
        /// MySQL's error numbers. Those from 8000 up are TiDB's, for faults that MySQL cannot have.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Code { $($name = $number,)* }

        impl Code {
            pub fn from_number(number: u16) -> Option<Self> {
                match number { $($number => Some(Self::$name),)* _ => None }
            }

            pub fn sql_state(self) -> &'static str {
                match self { $(Self::$name => $state,)* }
            }
        }
    };
}

impl Code {
    pub fn number(self) -> u16 {
        self as u16
    }

    pub fn error(self, message: impl Into<String>) -> Error {
        Error { code: self, message: message.into() }
    }
}

codes! {
    DatabaseExists = 1007 "HY000",
    DropMissingDatabase = 1008 "HY000",
    TooManyConnections = 1040 "08004",
    OutOfResources = 1041 "HY000",
    BadHandshake = 1043 "08S01",
    DatabaseAccessDenied = 1044 "42000",
    AccessDenied = 1045 "28000",
    NoDatabaseSelected = 1046 "3D000",
    UnknownCommand = 1047 "08S01",
    ColumnCannotBeNull = 1048 "23000",
    UnknownDatabase = 1049 "42000",
    TableExists = 1050 "42S01",
    UnknownTable = 1051 "42S02",
    AmbiguousColumn = 1052 "23000",
    ShuttingDown = 1053 "08S01",
    UnknownColumn = 1054 "42S22",
    NotInGroupBy = 1055 "42000",
    CannotGroupOn = 1056 "42000",
    IdentifierTooLong = 1059 "42000",
    DuplicateColumnName = 1060 "42S21",
    DuplicateKeyName = 1061 "42000",
    DuplicateEntry = 1062 "23000",
    WrongColumnSpecifier = 1063 "42000",
    Syntax = 1064 "42000",
    EmptyQuery = 1065 "42000",
    NonUniqueTable = 1066 "42000",
    InvalidDefault = 1067 "42000",
    MultiplePrimaryKeys = 1068 "42000",
    TooManyKeys = 1069 "42000",
    TooManyKeyParts = 1070 "42000",
    KeyTooLong = 1071 "42000",
    KeyColumnDoesNotExist = 1072 "42000",
    ColumnLengthTooBig = 1074 "42000",
    WrongAutoKey = 1075 "42000",
    WrongFieldTerminators = 1083 "42000",
    WrongPrefixKey = 1089 "HY000",
    CannotDropAllColumns = 1090 "42000",
    CannotDropKey = 1091 "42000",
    NoSuchThread = 1094 "HY000",
    NotOwnerOfThread = 1095 "HY000",
    NoTablesUsed = 1096 "HY000",
    TooManyLabels = 1097 "HY000",
    WrongDatabaseName = 1102 "42000",
    WrongTableName = 1103 "42000",
    Unknown = 1105 "HY000",
    UnknownDeleteTable = 1109 "42S02",
    ColumnSpecifiedTwice = 1110 "42000",
    InvalidGroupFunctionUse = 1111 "HY000",
    TableMustHaveColumns = 1113 "42000",
    UnknownCharacterSet = 1115 "42000",
    TooManyTables = 1116 "HY000",
    TooManyColumns = 1117 "HY000",
    ValueCountMismatch = 1136 "21S01",
    InvalidUseOfNull = 1138 "22004",
    MixOfGroupFunctionAndColumns = 1140 "42000",
    NoSuchGrant = 1141 "42000",
    TableAccessDenied = 1142 "42000",
    IllegalTableGrant = 1144 "42000",
    NoSuchTable = 1146 "42S02",
    NoSuchTableGrant = 1147 "42000",
    PacketTooLarge = 1153 "08S01",
    PacketsOutOfOrder = 1156 "08S01",
    WrongColumnName = 1166 "42000",
    CannotIndexColumn = 1167 "42000",
    BlobKeyWithoutLength = 1170 "42000",
    NullInPrimaryKey = 1171 "42000",
    KeyDoesNotExist = 1176 "42000",
    UnknownSystemVariable = 1193 "HY000",
    LockWaitTimeout = 1205 "HY000",
    WrongArguments = 1210 "HY000",
    Deadlock = 1213 "40001",
    WrongUsage = 1221 "HY000",
    ColumnCountMismatch = 1222 "21000",
    PrivilegeNeeded = 1227 "42000",
    GlobalVariable = 1229 "HY000",
    WrongValueForVariable = 1231 "42000",
    WrongTypeForVariable = 1232 "42000",
    NotSupported = 1235 "42000",
    ReadOnlyVariable = 1238 "HY000",
    ForeignKeyMismatch = 1239 "42000",
    OperandColumns = 1241 "21000",
    SubqueryReturnsManyRows = 1242 "21000",
    UnknownPreparedStatement = 1243 "HY000",
    IllegalReference = 1247 "42S22",
    DerivedNeedsAlias = 1248 "42000",
    UnsupportedAuthentication = 1251 "08004",
    WrongCollation = 1253 "42000",
    ConcatenationCut = 1260 "HY000",
    TooFewFields = 1261 "01000",
    TooManyFields = 1262 "01000",
    NullInFile = 1263 "22004",
    ValueOutOfRange = 1264 "22003",
    DataTruncated = 1265 "01000",
    IllegalCollationMix = 1267 "HY000",
    WrongIndexName = 1280 "42000",
    NotUpdatable = 1288 "HY000",
    DuplicateLabel = 1291 "HY000",
    TruncatedValue = 1292 "22007",
    InvalidOnUpdate = 1294 "HY000",
    NotPreparable = 1295 "HY000",
    UnknownTimeZone = 1298 "HY000",
    InvalidCharacterString = 1300 "HY000",
    ResultTooLarge = 1301 "HY000",
    UnknownFunction = 1305 "42000",
    Interrupted = 1317 "70100",
    ViewNotExplainable = 1345 "HY000",
    WrongObject = 1347 "HY000",
    VariableInView = 1351 "HY000",
    ColumnListMismatch = 1353 "HY000",
    InvalidView = 1356 "HY000",
    NoDefault = 1364 "HY000",
    DivisionByZero = 1365 "22012",
    IncorrectValue = 1366 "HY000",
    IllegalValue = 1367 "22007",
    TooManyParameters = 1390 "HY000",
    ZeroKeyPart = 1391 "HY000",
    AccountOperationFailed = 1396 "HY000",
    DataTooLong = 1406 "22001",
    GrantCannotCreateUser = 1410 "42000",
    WrongValueForType = 1411 "HY000",
    DefinitionChanged = 1412 "HY000",
    TooBigScale = 1425 "42000",
    TooBigPrecision = 1426 "42000",
    ScaleExceedsPrecision = 1427 "42000",
    TooDeep = 1436 "HY000",
    DisplayWidthTooBig = 1439 "42000",
    DatetimeOverflow = 1441 "22008",
    NoSuchDefiner = 1449 "HY000",
    TooManyPreparedStatements = 1461 "42000",
    ViewRecursion = 1462 "HY000",
    AutoIncrementExhausted = 1467 "HY000",
    NameTooLong = 1470 "HY000",
    NotInsertable = 1471 "HY000",
    UnknownPlugin = 1524 "HY000",
    WrongValue = 1525 "HY000",
    WrongParameterCount = 1582 "42000",
    WrongParameters = 1583 "42000",
    TableCommentTooLong = 1628 "HY000",
    ColumnCommentTooLong = 1629 "HY000",
    DataOutOfRange = 1690 "22003",
    TransactionInProgress = 1568 "25001",
    ReadOnlyTransaction = 1792 "25006",
    InapplicableHint = 1815 "HY000",
    InvalidPassword = 1819 "HY000",
    DuplicateConstraint = 1826 "HY000",
    ColumnInForeignKey = 1828 "HY000",
    MalformedPacket = 1835 "HY000",
    InvalidFieldSize = 3013 "HY000",
    InvalidLogarithm = 3020 "2201E",
    StatementTimeout = 3024 "HY000",
    AggregateOrdersUnion = 3028 "HY000",
    AggregateOrdersPlainQuery = 3029 "HY000",
    WrongLockName = 3057 "42000",
    OrderNotInSelectList = 3065 "HY000",
    AccountLocked = 3118 "HY000",
    InvalidJsonValue = 3140 "22032",
    InvalidJsonArgument = 3141 "22032",
    InvalidJsonPath = 3143 "42000",
    InvalidJsonType = 3146 "22032",
    JsonPathWildcard = 3149 "42000",
    JsonAsKey = 3152 "42000",
    JsonRootPath = 3153 "42000",
    JsonOneOrAll = 3154 "42000",
    JsonTooDeep = 3157 "22032",
    JsonNullName = 3158 "22032",
    TlsRequired = 3159 "HY000",
    NoSuchAccount = 3162 "HY000",
    AccountExists = 3163 "HY000",
    Killed = 3169 "HY000",
    LockNotAvailable = 3572 "HY000",
    RecursionWithoutUnion = 3573 "HY000",
    RecursionWithoutSeed = 3574 "HY000",
    RecursiveAggregation = 3575 "HY000",
    RecursiveJoinOrder = 3576 "HY000",
    RecursiveReference = 3577 "HY000",
    UnknownWindow = 3579 "HY000",
    WindowCircularity = 3580 "HY000",
    WindowRepartitions = 3581 "HY000",
    WindowInheritsFrame = 3582 "HY000",
    WindowReorders = 3583 "HY000",
    WindowFrameStart = 3584 "HY000",
    WindowFrameEnd = 3585 "HY000",
    WindowFrameIllegal = 3586 "HY000",
    WindowRangeOrder = 3587 "HY000",
    DuplicateWindow = 3591 "HY000",
    WindowOrdinal = 3592 "HY000",
    WindowNotAllowed = 3593 "HY000",
    WindowAliasNotAllowed = 3594 "HY000",
    GroupingNotGrouped = 3602 "HY000",
    RecursionTooDeep = 3636 "HY000",
    IllegalRegexp = 3685 "HY000",
    RegexpIndexOutOfBounds = 3686 "HY000",
    LocalFilesDisabled = 3948 "42000",
    ColumnInCheck = 3959 "HY000",
    SessionExpired = 4031 "HY000",
    TransactionTooLarge = 8004 "HY000",
    SchemaChanged = 8028 "HY000",
    MemoryQuotaExceeded = 8175 "HY000",
    Inconsistent = 8223 "HY000",
    NodeUnavailable = 9002 "HY000",
    WriteConflict = 9007 "40001",
    OutcomeUnknown = 1180 "HY000",
    Damaged = 1877 "HY000",
    MemoryBudgetExceeded = 8176 "HY000",
    HostBlocked = 1129 "HY000",
}
