-- What mariadb_dump.py puts in MariaDB: a schema as an application might have it.
SET NAMES utf8mb4;
SET time_zone = '+05:30';
CREATE DATABASE shop CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci;
USE shop;
CREATE TABLE customer (
    id INT UNSIGNED AUTO_INCREMENT PRIMARY KEY,
    mail VARCHAR(80) NOT NULL UNIQUE,
    name VARCHAR(40) COLLATE utf8mb4_unicode_ci NOT NULL DEFAULT '' COMMENT 'as it''s shown',
    token CHAR(8) COLLATE utf8mb4_bin,
    tier ENUM('free', 'paid', 'it''s ours') NOT NULL DEFAULT 'free',
    topics SET('news', 'offers', 'tips'),
    is_active BOOLEAN NOT NULL DEFAULT TRUE,
    flags BIT(10) DEFAULT b'11',
    born YEAR,
    wakes TIME(2),
    settings JSON,
    joined TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3) ON UPDATE CURRENT_TIMESTAMP(3),
    KEY (name(10), tier)
);
CREATE TABLE purchase (
    id BIGINT PRIMARY KEY,
    customer INT UNSIGNED NOT NULL,
    total DECIMAL(10, 2) NOT NULL DEFAULT 0 CHECK (total >= 0),
    weight FLOAT,
    rate DOUBLE DEFAULT 1.5,
    day DATE,
    paid DATETIME(6),
    note TEXT,
    receipt MEDIUMBLOB,
    FOREIGN KEY (customer) REFERENCES customer (id) ON DELETE CASCADE
) COMMENT 'one for each order';
INSERT INTO customer VALUES
    (1, 'Zoë@example.org', 'Straße 😀', 'aB', 'it''s ours', 'tips,news', 0, b'1000100111', 1999, '-100:00:00.25',
        '{"theme": "dark", "sizes": [1, 2.5]}', '2024-02-29 01:00:00.5'),
    (2, 'al@example.org', DEFAULT, NULL, DEFAULT, '', DEFAULT, b'1011100', NULL, NULL, NULL, DEFAULT),
    (7, 'BO@example.org', 'a\\b"c\n--', 'Ab', 'paid', NULL, 1, NULL, 2155, '7:30', '[]', '1970-01-02');
INSERT INTO purchase
    SELECT seq, ELT(seq % 3 + 1, 1, 2, 7), seq / 7, seq / 4, seq * 1e100, DATE '2020-01-01' + INTERVAL seq DAY,
        TIMESTAMP '2020-01-01 00:00:00' + INTERVAL seq * 1001 MICROSECOND, IF(seq % 5, CONCAT('№ ', seq, ';'), NULL),
        UNHEX(MD5(seq))
    FROM seq_1_to_3000;
CREATE TABLE legacy (
    id INT PRIMARY KEY,
    town VARCHAR(20) NOT NULL,
    code CHAR(2) CHARACTER SET ascii COLLATE ascii_bin DEFAULT 'fr',
    title VARCHAR(20) CHARACTER SET utf8mb4 COLLATE utf8mb4_uca1400_ai_ci UNIQUE,
    price DOUBLE(8, 2),
    share FLOAT(5, 2) UNSIGNED,
    stock DECIMAL(6, 1) UNSIGNED,
    remark TEXT NOT NULL DEFAULT 'none',
    token CHAR(36) DEFAULT UUID(),
    added DATE DEFAULT CURDATE()
) CHARACTER SET latin1;
INSERT INTO legacy (id, town, title, price, share, stock)
    VALUES (1, 'Besançon €', 'Œuvre', 0.1, 1.1, 3), (2, 'Nîmes', 'Straße', 0.205, 99.999, NULL), (3, '', '🙂', 7, 0, 0);
CREATE VIEW spending AS
    SELECT mail, (SELECT SUM(total) FROM purchase WHERE purchase.customer = customer.id) AS spent FROM customer;
