resource "aws_s3_bucket" "products" {
  bucket = var.bucket

  lifecycle {
    prevent_destroy = true
  }
}

resource "aws_s3_bucket_ownership_controls" "products" {
  bucket = aws_s3_bucket.products.id

  rule {
    object_ownership = "BucketOwnerEnforced"
  }
}

resource "aws_s3_bucket_public_access_block" "products" {
  bucket                  = aws_s3_bucket.products.id
  block_public_acls       = true
  ignore_public_acls      = true
  block_public_policy     = !var.public_read
  restrict_public_buckets = !var.public_read
}

resource "aws_s3_bucket_versioning" "products" {
  bucket = aws_s3_bucket.products.id

  versioning_configuration {
    status = "Enabled"
  }
}

resource "aws_s3_bucket_lifecycle_configuration" "products" {
  bucket     = aws_s3_bucket.products.id
  depends_on = [aws_s3_bucket_versioning.products]

  rule {
    id     = "forget-replaced-files"
    status = "Enabled"

    filter {}

    noncurrent_version_expiration {
      noncurrent_days = var.keep_replaced_days
    }

    expiration {
      expired_object_delete_marker = true
    }

    # A killed worker leaves parts that are billed but never listed.
    abort_incomplete_multipart_upload {
      days_after_initiation = 2
    }
  }
}

data "aws_iam_policy_document" "bucket" {
  statement {
    sid       = "OnlyHttps"
    effect    = "Deny"
    actions   = ["s3:*"]
    resources = [aws_s3_bucket.products.arn, "${aws_s3_bucket.products.arn}/*"]

    principals {
      type        = "*"
      identifiers = ["*"]
    }

    condition {
      test     = "Bool"
      variable = "aws:SecureTransport"
      values   = ["false"]
    }
  }

  dynamic "statement" {
    for_each = var.public_read ? [1] : []

    content {
      sid       = "AnyoneReadsProducts"
      actions   = ["s3:GetObject"]
      resources = ["${aws_s3_bucket.products.arn}/*"]

      principals {
        type        = "*"
        identifiers = ["*"]
      }
    }
  }

  statement {
    sid       = "RecordsStayPrivate"
    effect    = "Deny"
    actions   = ["s3:GetObject"]
    resources = [for folder in ["_*", "*/_*"] : "${aws_s3_bucket.products.arn}/${folder}/*"]

    principals {
      type        = "*"
      identifiers = ["*"]
    }

    condition {
      test     = "StringNotEquals"
      variable = "aws:PrincipalAccount"
      values   = [data.aws_caller_identity.owner.account_id]
    }
  }
}

data "aws_caller_identity" "owner" {}

resource "aws_s3_bucket_policy" "products" {
  bucket     = aws_s3_bucket.products.id
  policy     = data.aws_iam_policy_document.bucket.json
  depends_on = [aws_s3_bucket_public_access_block.products]
}

resource "aws_s3_bucket_cors_configuration" "products" {
  count  = var.public_read ? 1 : 0
  bucket = aws_s3_bucket.products.id

  # A browser reads a COG in ranges.
  cors_rule {
    allowed_origins = var.cors_origins
    allowed_methods = ["GET", "HEAD"]
    allowed_headers = ["*"]
    expose_headers  = ["Accept-Ranges", "Content-Length", "Content-Range", "ETag"]
    max_age_seconds = 3600
  }
}
