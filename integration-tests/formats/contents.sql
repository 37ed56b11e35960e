-- What the data directories and backups in this folder hold.
SET GLOBAL cte_max_recursion_depth = 7000;
SET cte_max_recursion_depth = 7000;
CREATE DATABASE shop;
USE shop;
CREATE TABLE item (
    id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(20) NOT NULL UNIQUE, price DECIMAL(10, 2),
    weight DOUBLE, day DATE, seen DATETIME(3), code BLOB
);
INSERT INTO item VALUES (NULL, 'pen', 1, 0.25, '2024-02-29', '2024-02-29 12:00:00.5', 'a');
INSERT INTO item (name, price) VALUES ('日本語', -99999999.99), ('deleted', 0);
UPDATE item SET price = 1.5 WHERE id = 1;
DELETE FROM item WHERE id = 3;
CREATE TABLE heap (n INT);
INSERT INTO heap WITH RECURSIVE r (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM r WHERE n < 4999) SELECT n FROM r;
CREATE INDEX by_n ON heap (n);
ANALYZE TABLE heap;
CREATE TABLE half (id INT PRIMARY KEY, n INT);
INSERT INTO half SELECT n, 0 FROM heap WHERE n < 40;
CREATE TABLE kinds (
    id BIGINT PRIMARY KEY, word VARCHAR(9) COLLATE utf8mb4_general_ci UNIQUE,
    title VARCHAR(9) COLLATE utf8mb4_0900_ai_ci UNIQUE, size ENUM('s', 'm'), tags SET('x', 'y'),
    span TIME(1), era YEAR, flags BIT(9), doc JSON, at TIMESTAMP, KEY (size, span)
);
INSERT INTO kinds VALUES
    (70001, 'Été', 'Straße', 'm', 'x,y', '-30:00:00.5', 1999, 258, '{"a": [1, null]}', '2024-02-29 12:00:00');
ALTER TABLE kinds ADD COLUMN later INT DEFAULT 7;
CREATE TABLE extras (
    item INT, is_new BOOLEAN, label VARCHAR(9) COLLATE utf8mb4_uca1400_ai_ci UNIQUE, note TEXT DEFAULT ('none'),
    token CHAR(36) DEFAULT (UUID()), CONSTRAINT of_item FOREIGN KEY (item) REFERENCES item (id), CHECK (item > 0)
);
INSERT INTO extras (item, is_new, label) VALUES (1, TRUE, 'Œuvre');
CREATE VIEW totals AS SELECT COUNT(*) AS n, SUM(n) AS total FROM heap;
CREATE GLOBAL BINDING FOR SELECT MAX(n) FROM heap USING SELECT /*+ HASH_AGG() */ MAX(n) FROM heap;
CREATE USER ann IDENTIFIED BY 'secret';
GRANT SELECT ON shop.* TO ann;
